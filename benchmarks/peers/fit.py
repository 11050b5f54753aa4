"""Time a Python peer on each series of a CSV file: `python fit.py PEER IN.csv OUT.csv`.

This runs in the peers' interpreter, so it imports nothing from the project. Imports and a first fit are not timed.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd


def pwlf_fitfast(series, knots):
    import pwlf

    pwlf.PiecewiseLinFit(series["position"].to_numpy(float), series["value"].to_numpy(), seed=0).fitfast(knots + 1)


def rbeast(series):
    import Rbeast

    Rbeast.beast(series["value"].to_numpy(), season="none", quiet=True, print_param=False, print_progress=False)


def prophet(series):
    from prophet import Prophet

    months = (np.datetime64("2000-01") + series["position"].to_numpy()).astype("datetime64[ns]")
    Prophet().fit(pd.DataFrame({"ds": months, "y": series["value"].to_numpy()}))


def auto_arima(series):
    from statsforecast.models import AutoARIMA

    regressors = series.filter(regex="^x").dropna(axis=1).to_numpy(float)
    AutoARIMA(seasonal=False, allowdrift=False).fit(series["value"].to_numpy(), regressors)


def forecast(series, model):
    from statsforecast import models

    period, horizon = (int(series[name].iloc[0]) for name in ("period", "horizon"))
    found = getattr(models, model)(season_length=period).forecast(series["value"].to_numpy(float), horizon, level=[95])
    columns = {"forecast": "mean", "lower": "lo-95", "upper": "hi-95"}
    return {f"{name}_{h + 1}": value for name, key in columns.items() for h, value in enumerate(found[key])}


PEERS = {
    "pwlf_1": partial(pwlf_fitfast, knots=1),
    "pwlf_2": partial(pwlf_fitfast, knots=2),
    "rbeast": rbeast,
    "prophet": prophet,
    "auto_arima": auto_arima,
    "auto_ets": partial(forecast, model="AutoETS"),
    "auto_theta": partial(forecast, model="AutoTheta"),
}


def main(name, source, target):
    fit = PEERS[name]
    panel = list(pd.read_csv(source, dtype={"series_id": str}).groupby("series_id", sort=False))
    fit(panel[0][1])
    rows = []
    for key, series in panel:
        start, cpu_start = time.perf_counter(), time.process_time()
        found = fit(series) or {}
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
        rows.append({"series_id": key, "seconds": seconds, "cpu_seconds": cpu_seconds, **found})
    pd.DataFrame(rows).to_csv(target, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
