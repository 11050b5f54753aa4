"""Score the default forecasts on the M3, M1 and Tourism competitions, and backtest their intervals on real panels."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import harness
from knotwise.arrays import Floats

_PERIODS = {"yearly": 1, "quarterly": 4, "monthly": 12}
_COMPETITIONS = ("M3", "M1", "Tourism")
_PANELS = ("us_employment", "world_gdp")
_PEERS = {"AutoETS": "auto_ets", "AutoTheta": "auto_theta"}
_COLUMNS = ("forecast", "lower", "upper")
_TAILS = 0.05


def load(competition: str, frequency: str, flags: argparse.Namespace) -> pl.DataFrame:
    with harness.scratch() as folder:
        script = Path(__file__).parent / "peers" / "competitions.py"
        harness.measure([flags.peer_python, script, competition, frequency, folder / "series.csv"])
        rows = pl.read_csv(folder / "series.csv", schema_overrides={"series_id": pl.String})
    kept = rows["series_id"].unique().sort().gather_every(flags.every)
    return rows.join(kept.to_frame(), on="series_id", how="semi").sort("series_id", "position")


def knotwise_forecasts(past: pl.DataFrame, period: int, horizon: int, cores: int) -> Floats:
    """Shape (3, series, horizon). The dates are made up, and tell the command only the frequency."""
    month = (pl.col("position") - 1) * (12 // period)
    with harness.scratch() as folder:
        panel = past.select("series_id", "value", time=pl.date(1900 + month // 12, 1 + month % 12, 1))
        panel.write_parquet(folder / "panel.parquet")
        settings = {"forecast.horizon": horizon, "output.tables": ["forecasts"], "output.report": False}
        harness.run_knotwise(folder / "panel.parquet", folder / "out", settings, cores)
        rows = harness.read_table(folder / "out", "forecasts").sort("series_id", "horizon")
    return rows.select(_COLUMNS).to_numpy().T.reshape(3, past["series_id"].n_unique(), horizon)


def peer_forecasts(name: str, past: pl.DataFrame, period: int, horizon: int, python: str) -> Floats:
    rows = harness.run_peer(name, past.with_columns(period=period, horizon=horizon), python).sort("series_id")
    return np.array([rows.select(f"{column}_{h + 1}" for h in range(horizon)).to_numpy() for column in _COLUMNS])


def scores(forecasts: Floats, actual: Floats, scale: Floats) -> str:
    point, lower, upper = forecasts
    missed = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    mase, interval = (np.mean(each / scale) for each in (np.abs(point - actual), upper - lower + 2 / _TAILS * missed))
    return f"{mase:.3f} / {interval:.2f} / {np.mean(missed == 0):.3f}"


def competition_rows(competition: str, flags: argparse.Namespace) -> Iterator[list[object]]:
    for frequency in flags.frequencies:
        rows, period = load(competition, frequency, flags), _PERIODS[frequency]
        past, count = rows.filter(~pl.col("held_out")), rows["series_id"].n_unique()
        actual = rows.filter("held_out")["value"].to_numpy().reshape(count, -1)
        naive_error = pl.col("value").diff(period).abs().mean()
        scale = past.group_by("series_id", maintain_order=True).agg(naive_error).select("value").to_numpy()
        horizon = actual.shape[1]
        found = [knotwise_forecasts(past, period, horizon, flags.cores)]
        found += [peer_forecasts(_PEERS[peer], past, period, horizon, flags.peer_python) for peer in flags.peers]
        yield [frequency, count, *(scores(each, actual, scale) for each in found)]


def backtest_rows(names: list[str], flags: argparse.Namespace) -> Iterator[list[object]]:
    for name in names:
        panel = pl.read_parquet(harness.real_panel(flags.data, name))
        kept = panel["series_id"].unique().sort().gather_every(flags.every)
        with harness.scratch() as folder:
            panel.join(kept.to_frame(), on="series_id", how="semi").write_parquet(folder / "panel.parquet")
            harness.run_knotwise(folder / "panel.parquet", folder / "out", cores=flags.cores, command="backtest")
            steps = pl.read_parquet(sorted((folder / "out/backtest/horizons").glob("*.parquet")), glob=False)
        cells = []
        for prefix in ("", "naive_"):
            mase, interval, coverage = (
                np.average(steps[prefix + score], weights=steps["n_forecasts"])
                for score in ("mase", "interval_score", "coverage")
            )
            cells.append(f"{mase:.3f} / {interval:.2f} / {coverage:.3f}")
        yield [name, steps["n_forecasts"].sum(), *cells]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=_COMPETITIONS + _PANELS, default=_COMPETITIONS + _PANELS)
    parser.add_argument("--frequencies", nargs="+", choices=_PERIODS, default=list(_PERIODS))
    parser.add_argument("--peers", nargs="*", choices=_PEERS, default=list(_PEERS), help="name none to skip them")
    parser.add_argument("--every", type=int, default=1, help="take one series in this many")
    parser.add_argument("--cores", type=int, default=2)
    flags = parser.parse_args()
    legend = "MASE / scaled interval score / coverage, at 95%"
    for competition in _COMPETITIONS:
        if competition in flags.only:
            header = ["Frequency", "Series", "knotwise", *flags.peers]
            harness.print_table(f"{competition}: {legend}", header, competition_rows(competition, flags))
    if panels := [name for name in _PANELS if name in flags.only]:
        header = ["Panel", "Forecasts", "knotwise", "Seasonal naive"]
        harness.print_table(f"Backtests: {legend}", header, backtest_rows(panels, flags))


if __name__ == "__main__":
    main()
