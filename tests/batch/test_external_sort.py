from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from tempfile import gettempdir
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch import chunk, external_sort, plan
from knotwise.config.settings import Settings
from knotwise.inputs.cleaning import clean
from knotwise.jobs import check
from tests.batch.stand_in import StandIn, job

IDS = st.tuples(
    st.sampled_from(["", "a", "B", "é", "a name too long to be held inline"]), st.sampled_from([None, -1, 2])
)


@given(st.lists(IDS, min_size=1, max_size=60), st.integers(1, 30), st.integers(1, 5), st.sampled_from([0, 3000, 1e9]))
def test_chunks_hold_whole_series_in_id_order_with_their_rows_in_input_order(ids, batch_rows, chunk_series, memory):
    rows = pl.DataFrame(ids, {"name": pl.String, "number": pl.Int64}, orient="row")
    rows = rows.with_columns(time=np.arange(len(ids)), value=1.0)
    spooled = external_sort.ExternalSort(2, Path(gettempdir()))
    with patch.object(external_sort, "MEMORY_BYTES", memory):
        for batch in rows.iter_slices(batch_rows):
            spooled.add(batch)
    names, lengths = spooled.series()
    chunks = [external_sort.unpack_rows(packed, ["name", "number"]) for packed in spooled.chunks(names[::chunk_series])]
    spooled.close()

    assert [len(chunk) for chunk in chunks] == np.add.reduceat(lengths, range(0, len(names), chunk_series)).tolist()
    in_order = [frame.sort("name", "number", maintain_order=True) for frame in (rows, *chunks)]
    assert pl.concat(in_order[1:]).equals(in_order[0])


@given(
    st.lists(st.integers(1, 200_000), min_size=1, max_size=200),
    st.sampled_from(["auto", "textbook"]),
    st.integers(1, 64),
)
def test_every_series_is_in_one_chunk_of_bounded_size(lengths, preset, workers):
    starts = plan.chunk_starts(np.array(lengths), Settings(preset=preset), workers)
    assert starts[0] == 0
    for start, stop in pairwise([*starts, len(lengths)]):
        assert stop == start + 1 or 0 < sum(lengths[start:stop]) <= plan.QUICK_CHUNK[1]


def test_a_small_panel_is_spread_over_the_workers_only_if_it_is_slow():
    assert len(plan.chunk_starts(np.full(20, 120), Settings(), 8)) >= 16
    assert np.diff(plan.chunk_starts(np.full(22, 120), Settings(), 2)).max() == 2
    assert len(plan.chunk_starts(np.full(20, 120), Settings(preset="textbook"), 8)) == 1


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize("offsets", [[*range(9), 9_999], [0, 1_000, 2_001, 5_000, 9_999]], ids=["dense", "sparse"])
@pytest.mark.parametrize("time_type", [pl.Int64, pl.Date, pl.Datetime("ms", "Europe/Berlin")], ids=str)
def test_zeros_that_are_filled_in_count_towards_a_chunk(run, tmp_path, monkeypatch, offsets, time_type):
    monkeypatch.setattr(plan, "SLOW_CHUNK", (25_000, 25_000))
    monkeypatch.setattr(check, "_ROWS_AT_ONCE", 20_000)
    times = pl.Series(offsets) + 3_000
    if time_type != pl.Int64:
        times = times.cast(pl.Date)
    if isinstance(time_type, pl.Datetime):
        times = (times.cast(pl.Datetime("ms")) + timedelta(hours=12)).dt.replace_time_zone(time_type.time_zone)
    panel = [pl.DataFrame({"series_id": f"s{i:02d}", "time": times, "value": 1.0}) for i in range(40)]
    sizes = []

    def measured(*arguments):
        sizes.append(len((cleaned := clean(*arguments)).values))
        return cleaned

    monkeypatch.setattr(chunk, "clean", measured)
    monkeypatch.setattr(check, "clean", measured)
    monkeypatch.setattr(StandIn, "rows_of", lambda *_: {})
    sections = {"input": {"absent": "zero", "strays": "keep"}, "output": {"tables": ["series"]}}
    run(panel, **sections)
    check.describe(job(tmp_path, **sections))
    assert sizes == [20_000] * 40
