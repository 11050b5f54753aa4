from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from knotwise.exceptions import InputError
from knotwise.jobs.run import run_job
from knotwise.views.restoring import restore
from knotwise.views.selection import select_series
from tests.batch.stand_in import StandIn, job
from tests.inputs.frames import Given, daily

pytestmark = pytest.mark.usefixtures("no_workers")

VALUES = [3, 4, 8, 9, None, 23, 25, 31, 36, 39, 44, 52]
FRAME = pl.concat(daily(VALUES, name=name, x=[2, 7, 1, 8, 2, 8, 1, 8, 2, 8, 4, 5]) for name in "ab")


class WithFrequency(StandIn):
    def fit(self, panel, on_series):
        tables = super().fit(panel, on_series)
        place = tables["series"].schema.get_field_index("frequency")
        return tables | {"series": tables["series"].set_column(place, "frequency", [panel.calendars.frequency])}


def published(folder, keys, model=None):
    return run_job(job(folder, [FRAME], input=keys, model=model or {}, forecast={"horizon": 3}), WithFrequency).run


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({}, "b"),
        ({"absent": "zero", "unfinished": 2}, "b"),
        ({"weight": "x", "regressors": ["x"], "unfinished": 1}, "b"),
        ({"cumulative": True}, "b"),
        ({"exposure": "x", "totals": [[]]}, "(all)"),
    ],
)
def test_a_series_is_restored_as_the_model_was_given_it(tmp_path, keys, name):
    restored = restore(select_series(published(tmp_path, keys, {"holidays": "NZ"}), [name]))
    assert restored.holidays
    np.testing.assert_equal(restored, Given(FRAME, {"holidays": "NZ"}, **keys).series[name])


def test_an_input_that_has_changed_or_gone_is_a_clear_error(tmp_path):
    view = select_series(published(tmp_path, {"weight": "x"}), ["a"])
    for changed in (
        FRAME.with_columns(pl.col("value") + 1),
        FRAME.filter(series_id="b"),
        FRAME.with_columns(series_id=1),
    ):
        changed.write_parquet(tmp_path / "panel.parquet")
        with pytest.raises(InputError, match=r"what input.weight adds. The rows of 'a' in it have changed"):
            restore(view)
    (tmp_path / "panel.parquet").unlink()
    with pytest.raises(InputError, match=r"need the input again.*panel.parquet"):
        restore(view)
    settings = view.settings.model_copy(update={"input": view.settings.input.model_copy(update={"path": None})})
    with pytest.raises(InputError, match="It was a frame"):
        restore(replace(view, settings=settings))
