"""Score the default forecasts on real panels, over several origins, beside Prophet, MSTL and Chronos-2."""

import argparse
from collections.abc import Iterator

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.real_panels import PANELS, Panel, sample, split

PEERS = {"Prophet": "prophet_forecast", "MSTL": "mstl", "Chronos-2": "chronos"}
PLAIN = "The posterior predictive alone"
_BOUNDS, _TAILS = ("forecast", "lower", "upper"), 0.05


def own_forecasts(past: pl.DataFrame, panel: Panel, plain: bool = False) -> pl.DataFrame:
    settings = panel.settings()
    if plain:
        settings["forecast"] |= {"future_changes": False, "damping": 1.0}
    result = knotwise.fit(past.select("series_id", "time", "value"), output={"tables": ["forecasts"]}, **settings)
    return result.forecasts.join(result.series.select("series_id", "converged"), on="series_id")


def peer_forecasts(name: str, past: pl.DataFrame, panel: Panel, python: str) -> pl.DataFrame:
    wide = harness.run_peer(PEERS[name], past, python)
    steps = (
        wide.select("series_id", horizon=h, **{each: f"{each}_{h}" for each in _BOUNDS})
        for h in range(1, panel.horizon + 1)
    )
    return pl.concat(steps, how="vertical_relaxed").with_columns(mean="forecast", converged=True)


def score(forecasts: pl.DataFrame, past: pl.DataFrame, future: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """A row per series. The scale is the seasonal naive error, at the longest period that is a week or the shortest."""
    period = 168 if 168 in panel.periods else round(min(panel.periods))
    lagged = past.select("series_id", position=pl.col("position") + period, before="value")
    scales = (
        past.join(lagged, on=["series_id", "position"])
        .group_by("series_id")
        .agg(scale=(pl.col("value") - pl.col("before")).abs().mean())
    )
    value, lower, upper, scale = map(pl.col, ("value", "lower", "upper", "scale"))
    miss = pl.max_horizontal(lower - value, value - upper, 0)
    rows = forecasts.cast({"horizon": pl.Int64}).join(future.cast({"horizon": pl.Int64}), on=["series_id", "horizon"])
    return (
        rows.join(scales.filter(scale > 0), on="series_id")
        .group_by("series_id")
        .agg(
            mase=((value - pl.col("forecast")).abs() / scale).mean(),
            interval=((upper - lower + 2 / _TAILS * miss) / scale).mean(),
            coverage=(miss == 0).mean(),
            square=((value - pl.col("mean")) ** 2).mean(),
            converged=pl.col("converged").first(),
        )
    )


def measure(name: str, flags: argparse.Namespace) -> dict[str, dict[str, float]]:
    """By forecaster."""
    panel, rows, found = PANELS[name], sample(flags.data, name), {}
    for origin in panel.origins:
        past, future = split(rows, panel, origin)
        made = {"knotwise": own_forecasts(past, panel), PLAIN: own_forecasts(past, panel, plain=True)}
        made |= {peer: peer_forecasts(peer, past, panel, flags.peer_python) for peer in flags.peers}
        for forecaster, forecasts in made.items():
            found.setdefault(forecaster, []).append(score(forecasts, past, future, panel))
    return {
        forecaster: pl.concat(parts).drop("series_id").mean().row(0, named=True) for forecaster, parts in found.items()
    }


def table(flags: argparse.Namespace) -> Iterator[list[object]]:
    every = []
    for name in flags.only:
        every.append(found := measure(name, flags))
        cells = [f"{each['mase']:.2f} / {each['interval']:.2f} / {each['coverage']:.2f}" for each in found.values()]
        yield [name, *cells, f"{found['knotwise']['square'] ** 0.5:.3g}", f"{found['knotwise']['converged']:.2f}"]
    ratios = [
        [
            np.exp(np.mean([np.log(each["knotwise"][key] / each[other][key]) for each in every]))
            for key in ("mase", "interval")
        ]
        for other in every[0]
    ]
    yield ["knotwise over each, geometric mean", *(f"{mase:.2f} / {interval:.2f}" for mase, interval in ratios), "", ""]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PANELS, default=list(PANELS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="name none to skip them")
    flags = parser.parse_args()
    header = ["Panel", "knotwise", PLAIN, *flags.peers, "RMSE of `mean`", "Converged"]
    harness.print_table("MASE / scaled interval score / coverage, at 95%", header, table(flags))


if __name__ == "__main__":
    main()
