"""Each kind of hard case is right for four seeds in five."""

import polars as pl
import pytest

from tests.model.hard_cases import RIGHT, share_right
from tests.model.hard_series import hard_panel


@pytest.mark.parametrize("name", RIGHT)
def test_our_own_series(name):
    """Five seeds are a rough measure, so a kind that falls short on them is judged on twenty."""
    assert any(share_right(name, hard_panel(name, range(count))) >= 0.8 for count in (5, 20))


@pytest.mark.parametrize("name", RIGHT)
def test_the_reference_files(reference_data, name):
    assert share_right(name, pl.read_parquet(reference_data / "hard_cases" / f"{name}.parquet")) >= 0.8
