"""Time a Python peer on each series of a CSV file: `python fit.py PEER IN.csv OUT.csv`.

This runs in the peers' interpreter, so it imports nothing from the project. Imports and a first fit are not timed.
"""

import resource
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


def auto_arima(series):
    from statsforecast.models import AutoARIMA

    regressors = series.filter(regex="^x").dropna(axis=1).to_numpy(float)
    AutoARIMA(seasonal=False, allowdrift=False).fit(series["value"].to_numpy(), regressors)


def forecast(series, model):
    from statsforecast import models

    period, horizon = (int(series[name].iloc[0]) for name in ("period", "horizon"))
    found = getattr(models, model)(season_length=period).forecast(series["value"].to_numpy(float), horizon, level=[95])
    return steps_ahead(found["mean"], found["lo-95"], found["hi-95"])


def steps_ahead(forecast, lower, upper):
    columns = {"forecast": forecast, "lower": lower, "upper": upper}
    return {f"{name}_{h + 1}": value for name, values in columns.items() for h, value in enumerate(values)}


def on_grid(series, column="value", ahead=0):
    """A column at every step up to the last value and `ahead` more, with NaN in the gaps."""
    last = series.dropna(subset="value")["position"].max()
    return series.set_index("position")[column].reindex(range(1, last + ahead + 1)).to_numpy(float)


def regressors(series):
    """By name, over the past and the horizon, with gaps filled by the last value."""
    horizon = int(series["horizon"].iloc[0])
    return {name: pd.Series(on_grid(series, name, horizon)).ffill().to_numpy() for name in series.filter(regex="^x_")}


def periods(series):
    return [float(each) for each in str(series["periods"].iloc[0]).split()]


def rbeast_seasonal(series):
    import Rbeast

    Rbeast.beast(on_grid(series), period=periods(series)[0], quiet=True, print_param=False, print_progress=False)


def prophet_dated(series, predict):
    """Multiplicative, with the country's holidays if there is one."""
    from prophet import Prophet

    times, country = pd.to_datetime(series["time"]), series["country"].iloc[0]
    model = Prophet(seasonality_mode="multiplicative", interval_width=0.95)
    if isinstance(country, str):
        import holidays

        code, _, region = country.partition("-")
        days = holidays.country_holidays(code, region or None, range(times.min().year, times.max().year + 2))
        model.holidays = pd.DataFrame({"ds": pd.to_datetime(list(days)), "holiday": list(days.values())})
    model.fit(pd.DataFrame({"ds": times, "y": series["value"]}))
    if predict:
        future = pd.date_range(times.iloc[-1], periods=series["horizon"].iloc[0] + 1, freq=series["step"].iloc[0])[1:]
        return steps_ahead(
            *model.predict(pd.DataFrame({"ds": future}))[["yhat", "yhat_lower", "yhat_upper"]].T.to_numpy()
        )
    return None


def mstl(series):
    from statsforecast.models import MSTL

    values = pd.Series(on_grid(series)).interpolate().to_numpy()
    lengths = [round(period) for period in periods(series) if 2 * period < len(values)]
    found = MSTL(lengths).forecast(values, int(series["horizon"].iloc[0]), level=[95])
    return steps_ahead(found["mean"], found["lo-95"], found["hi-95"])


def flair(series):
    import flaircast

    values, horizon = pd.Series(on_grid(series)).interpolate().to_numpy(), int(series["horizon"].iloc[0])
    frequency = {"MS": "M", "QS": "Q", "7D": "W", "h": "H"}.get(step := series["step"].iloc[0], step)
    columns = np.array(list(regressors(series).values())).T
    known = {"X_hist": columns[:-horizon], "X_future": columns[-horizon:]} if columns.size else {}
    paths = flaircast.forecast(values, horizon, frequency, n_samples=1000, seed=0, **known)
    return steps_ahead(*np.quantile(paths, [0.5, 0.025, 0.975], axis=0))


def chronos(panel):
    """The whole panel at once, so that it learns across series."""
    from chronos import Chronos2Pipeline

    horizon, inputs = int(panel[0]["horizon"].iloc[0]), []
    for series in panel:
        known = {name: column.astype(np.float32) for name, column in regressors(series).items()}
        inputs.append(
            {
                "target": on_grid(series).astype(np.float32),
                "past_covariates": {name: column[:-horizon] for name, column in known.items()},
                "future_covariates": {name: column[-horizon:] for name, column in known.items()},
            }
        )
    quantiles, _ = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu").predict_quantiles(
        inputs, horizon, quantile_levels=[0.5, 0.025, 0.975], cross_learning=True, batch_size=100
    )
    return [steps_ahead(*each[0].numpy().T) for each in quantiles]


PEERS = {
    "rbeast_seasonal": rbeast_seasonal,
    "prophet_fit": partial(prophet_dated, predict=False),
    "prophet_forecast": partial(prophet_dated, predict=True),
    "mstl": mstl,
    "flair": flair,
    "pwlf_1": partial(pwlf_fitfast, knots=1),
    "pwlf_2": partial(pwlf_fitfast, knots=2),
    "rbeast": rbeast,
    "auto_arima": auto_arima,
    "auto_ets": partial(forecast, model="AutoETS"),
    "auto_theta": partial(forecast, model="AutoTheta"),
}


def processor_time():
    """With that of child processes, in which Prophet fits."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(name, source, target):
    panel = list(pd.read_csv(source, dtype={"series_id": str}).groupby("series_id", sort=False))
    if name == "chronos":
        keys, series = zip(*panel, strict=True)
        pd.DataFrame(chronos(series)).assign(series_id=keys).to_csv(target, index=False)
        return
    fit = PEERS[name]
    fit(panel[0][1])
    rows = []
    for key, series in panel:
        start, cpu_start = time.perf_counter(), processor_time()
        found = fit(series) or {}
        seconds, cpu_seconds = time.perf_counter() - start, processor_time() - cpu_start
        rows.append({"series_id": key, "seconds": seconds, "cpu_seconds": cpu_seconds, **found})
    pd.DataFrame(rows).to_csv(target, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
