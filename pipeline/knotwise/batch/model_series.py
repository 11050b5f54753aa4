"""Cut a clean panel into the series that the model takes."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.model.terms.series import Series


def model_series(panel: Panel, settings: Settings) -> list[Series]:
    """With the config's times as positions in each."""
    model, calendars, offsets = settings.model, panel.calendars, panel.offsets.tolist()
    knots, jumps = (
        [calendars.position_of(time).tolist() for time in times] for times in (model.fixed_knots, model.fixed_jumps)
    )
    per_year = calendars.steps_per_year.tolist()
    # Compiled code has one signature for writable arrays and would need another for read-only ones.
    positions, values = (np.require(column, np.float64, ["C", "W"]) for column in (panel.positions, panel.values))
    return [
        Series(
            key=key,
            positions=positions[offsets[i] : offsets[i + 1]],
            values=values[offsets[i] : offsets[i + 1]],
            periods=calendars.periods(i) if model.seasonality == "auto" else (),
            steps_per_year=per_year[i],
            fixed_knots=tuple(each[i] for each in knots),
            fixed_jumps=tuple(each[i] for each in jumps),
        )
        for i, key in enumerate(panel.keys)
    ]
