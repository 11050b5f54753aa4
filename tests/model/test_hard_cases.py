"""Each kind of hard case is right for four seeds in five."""

import polars as pl
import pytest

from tests.model.hard_cases import RIGHT, share_right
from tests.model.hard_series import hard_panel


@pytest.mark.parametrize("name", RIGHT)
def test_our_own_series(name):
    assert share_right(name, hard_panel(name, range(5))) >= 0.8


@pytest.mark.parametrize("name", RIGHT)
def test_the_reference_files(reference_data, name):
    assert share_right(name, pl.read_parquet(reference_data / "hard_cases" / f"{name}.parquet")) >= 0.8
