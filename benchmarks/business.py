"""Score the default forecasts on real panels, over several origins, beside Chronos-2, FLAIR, Prophet and MSTL."""

import argparse
from collections.abc import Iterator

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.real_panels import PANELS, Panel, add_half, sample, split

PEERS = {"Chronos-2": "chronos", "FLAIR": "flair", "Prophet": "prophet_forecast", "MSTL": "mstl"}
_BOUNDS, _TAILS = ("forecast", "lower", "upper"), 0.05


def with_regressors(past: pl.DataFrame, future: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """And a row without a value for each future step, where there are regressors."""
    if not panel.regressors:
        return past
    ends = past.group_by("series_id").agg(last=pl.col("position").max())
    ahead = future.join(ends, on="series_id").select(
        "series_id", "time", *panel.regressors, position=pl.col("last") + pl.col("horizon")
    )
    return pl.concat([past, ahead], how="diagonal_relaxed").sort("series_id", "position")


def own_forecasts(rows: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    data = rows.select("series_id", "time", "value", *panel.regressors)
    result = knotwise.fit(data, output={"tables": ["forecasts"]}, run={"workers": 1}, **panel.settings())
    return result.forecasts.join(result.series.select("series_id", "converged"), on="series_id")


def peer_forecasts(name: str, rows: pl.DataFrame, panel: Panel, python: str) -> pl.DataFrame:
    wide = harness.run_peer(PEERS[name], rows.rename({each: f"x_{each}" for each in panel.regressors}), python)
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
    actual = future.select("series_id", "value", pl.col("horizon").cast(pl.Int64))
    rows = forecasts.cast({"horizon": pl.Int64}).join(actual, on=["series_id", "horizon"])
    return (
        rows.join(scales.filter(scale > 0), on="series_id")
        .group_by("series_id")
        .agg(
            mase=((value - pl.col("forecast")).abs() / scale).mean(),
            interval=((upper - lower + 2 / _TAILS * miss) / scale).mean(),
            coverage=(miss == 0).mean(),
            total=pl.col("mean").sum(),
            actual=value.sum(),
            converged=pl.col("converged").first(),
        )
    )


def measure(name: str, flags: argparse.Namespace) -> dict[str, dict[str, float]]:
    """By forecaster."""
    panel, rows, found = PANELS[name], sample(flags.data, name, flags.half), {}
    for origin in panel.origins:
        past, future = split(rows, panel, origin)
        known = with_regressors(past, future, panel)
        made = {"knotwise": own_forecasts(known, panel)}
        made |= {peer: peer_forecasts(peer, known, panel, flags.peer_python) for peer in flags.peers}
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
        own = found["knotwise"]
        yield [name, *cells, f"{own['total'] / own['actual']:.2f}", f"{own['converged']:.2f}"]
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
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS)[:2], help="name none to skip them")
    add_half(parser)
    flags = parser.parse_args()
    header = ["Panel", "knotwise", *flags.peers, "Summed `mean` over actual", "Converged"]
    harness.print_table("MASE / scaled interval score / coverage, at 95%", header, table(flags))


if __name__ == "__main__":
    main()
