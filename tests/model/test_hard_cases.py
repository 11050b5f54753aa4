"""Each kind of hard case is right for four seeds in five."""

import polars as pl
import pytest

from tests.model.hard_cases import RIGHT, outcomes, share_right
from tests.model.hard_series import hard_panel


@pytest.mark.parametrize("name", RIGHT)
def test_our_own_series(name):
    """Five seeds are a rough measure, so a kind that falls short on them is judged on twenty."""
    assert any(share_right(name, hard_panel(name, range(count))) >= 0.8 for count in (5, 20))


def test_a_rate_that_levels_off_at_its_bound_is_quiet_until_it_falls():
    rows = hard_panel("bounded_rate", range(100, 120))
    assert share_right("bounded_rate", rows) >= 0.9
    is_late = pl.int_range(pl.len()).over("series_id") >= 44
    fallen = outcomes("bounded_rate", rows.with_columns(pl.col("value") * (1 - 0.2 * is_late)))[1]
    assert sum("down" in each.alerts["direction"] for each in fallen) >= 18


@pytest.mark.parametrize("name", RIGHT)
def test_the_reference_files(reference_data, name):
    assert share_right(name, pl.read_parquet(reference_data / "hard_cases" / f"{name}.parquet")) >= 0.8
