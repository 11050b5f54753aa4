import subprocess
import sys

import pytest

from knotwise.config.settings import Settings
from knotwise.model import precompile
from knotwise.model.analysis import summarise_series


@pytest.mark.parametrize(
    "sections",
    [
        {"preset": "textbook", "model": {"knots": 1, "min_segment": 500, "margin": 300}},
        {"preset": "textbook", "model": {"knots": 1, "seasonality": [1000]}, "forecast": {"horizon": 400}},
        {"model": {"bounds": [0, 1]}},
    ],
)
def test_the_made_up_series_can_be_fitted_whatever_the_real_ones_are_like(sections):
    settings = precompile._modest(Settings.model_validate(sections))
    assert summarise_series(precompile._ordinary(120), settings).status == "ok"


def test_every_kind_of_made_up_series_can_be_fitted():
    settings = precompile._modest(Settings.model_validate({}))
    summaries = [summarise_series(series, settings) for series in precompile._every_kind()]
    assert [(each.status, each.notes) for each in summaries if each.status not in ("ok", "constant")] == []


LATER_KERNELS = """
from knotwise.config.settings import Settings
from knotwise.model.numerics.jit import cache
from knotwise.model.precompile import precompile
from tests.model.hard_cases import outcomes
from tests.model.hard_series import hard_panel
from tests.model.odd_series import odd_panel

precompile(Settings(), any_data=True)
ready = set(cache._ready)
for name in ("stock_outs", "covid_history", "weekend_fades", "fiscal_445", "step_prices", "hourly_two_cycles"):
    outcomes(name, hard_panel(name, [0]))
for panel in map(odd_panel, range(3)):
    panel._replace(settings=panel.settings | {"model": {}}).fit()
print(len(ready), *(set(cache._ready) - ready))
"""


def test_the_made_up_series_reach_every_kernel_that_hard_and_odd_ones_do():
    done = subprocess.run([sys.executable, "-c", LATER_KERNELS], capture_output=True, text=True, check=True)
    count, *later = done.stdout.split()
    assert int(count) > 100 and later == []
