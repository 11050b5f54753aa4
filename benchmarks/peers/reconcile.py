"""hierarchicalforecast on quarterly AutoETS forecasts: `python reconcile.py IN.csv OUT.csv HORIZON`.

The input has every series, totals included, as `unique_id`, `ds` and `y`, with the parts of an id joined by "|". This
runs in the peers' interpreter.
"""

import sys

import numpy as np
import pandas as pd
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import BottomUp, MinTrace
from statsforecast import StatsForecast
from statsforecast.models import AutoETS


def main(source, target, horizon):
    history = pd.read_csv(source, parse_dates=["ds"])
    names = sorted(history["unique_id"].unique(), key=lambda name: ("(all)" not in name, name))
    parts = np.array([name.split("|") for name in names])
    is_member = (parts != "(all)").all(axis=1)
    holds = ((parts[:, None] == parts[is_member]) | (parts[:, None] == "(all)")).all(axis=2)
    summing = pd.DataFrame(holds.astype(float), pd.Index(names, name="unique_id"), np.array(names)[is_member])
    patterns = [str(row) for row in parts == "(all)"]
    tags = {pattern: np.array(names)[np.array(patterns) == pattern] for pattern in dict.fromkeys(patterns)}

    model = StatsForecast([AutoETS(season_length=4, model="ZZA")], freq="QS")
    forecasts = model.forecast(df=history, h=int(horizon), fitted=True)
    methods = HierarchicalReconciliation([BottomUp(), MinTrace("mint_shrink")])
    found = methods.reconcile(forecasts, tags, summing.reset_index(), model.forecast_fitted_values())
    found.set_axis(["unique_id", "ds", "alone", "bottom_up", "mint"], axis=1).to_csv(target, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
