"""Alerts by replay: changes planted in real panels, the same series left alone, a tuned CUSUM, and simulated nights."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.harness import parser, print_table
from benchmarks.peers import cusum
from knotwise.arrays import Bools, Floats
from knotwise.batch.alerts.history import HISTORY
from knotwise.batch.alerts.review import review
from knotwise.batch.fitter import Fitter
from knotwise.config.settings import Settings
from knotwise.inputs.source import from_frame
from knotwise.jobs.replay import fit_nights
from knotwise.simulation import scenario

RATES = (0.3, 0.1, 0.01)
DEFAULT_RATE = 0.1
RISES = ("30% climb", "35% rise")


class Real(NamedTuple):
    file: str
    holidays: tuple[str, ...]
    period: int
    per_year: float
    quiet_until: date
    quiet_nights: int
    """The nights that are left alone. For daily panels, a whole year."""
    planted_until: date
    fall: int
    """The steps over which 30% is lost."""
    age: int
    """Of the drop and the stop, on the last night."""


PANELS = (
    Real("business/daily_chicago_l", ("US",), 7, 365.25, date(2015, 3, 31), 364, date(2015, 5, 10), 28, 7),
    Real("business/daily_auckland_footfall", ("NZ-AUK",), 7, 365.25, date(2025, 3, 31), 364, date(2025, 6, 22), 28, 7),
    Real("panels/us_employment", (), 12, 12, date(2016, 12, 1), 48, date(2018, 6, 1), 12, 3),
)
_LONGEST = {7: 1100, 12: 300}


def replay(rows: pl.DataFrame, nights: int, every: int, rates: Sequence[float], **model: Any) -> pl.DataFrame:
    """Every night's alerts at each rate, from one set of fits. `night` counts back from 0, the last."""
    given = {"model": model, "output": {"tables": ["alerts"]}, "run": {"workers": 1}}
    settings = {rate: Settings.model_validate(given | {"alerts": {"false_discovery_rate": rate}}) for rate in rates}
    histories, found, first = dict.fromkeys(rates, HISTORY.to_frame()), [], settings[rates[0]]
    fitted = fit_nights(from_frame(rows, first.input), Fitter(first), nights, every)
    for night, (_, run_id, tally) in zip(range(0, -nights, -every)[::-1], fitted, strict=True):
        for rate in rates:
            reviewed = review(tally, histories[rate], run_id, settings[rate])
            histories[rate] = reviewed.history
            found.append(pl.DataFrame(reviewed.tables["alerts"]).with_columns(rate=rate, night=pl.lit(night)))
    return pl.concat(found)


def sample(data: Path, real: Real, count: int) -> pl.DataFrame:
    """Evenly by sorted id, from the series that are complete and open throughout the nights."""
    rows = pl.read_parquet(data / f"{real.file}.parquet", columns=["series_id", "time", "value"])
    rows = rows.filter(pl.col("time") <= real.planted_until).sort("series_id", "time")
    rows = rows.group_by("series_id", maintain_order=True).tail(_LONGEST[real.period])
    late = rows["time"].unique().sort().tail(max(real.quiet_nights, 96))
    whole = rows.filter(pl.col("time") >= late[0], pl.col("value") > 0).group_by("series_id").len()
    names = whole.filter(pl.col("len") == len(late))["series_id"].sort()
    chosen = names.gather(np.unique(np.linspace(0, len(names) - 1, count).astype(int)))
    return rows.filter(pl.col("series_id").is_in(chosen.implode())).with_columns(pl.col("value").cast(pl.Float64))


def planted(rows: pl.DataFrame, real: Real) -> Iterator[tuple[str, int, pl.DataFrame]]:
    """Each change's name, the number of nights that it has lasted, and the rows."""
    age = pl.len().over("series_id") - pl.int_range(pl.len()).over("series_id")
    for name, nights, factor in (
        ("30% fall", real.fall, 1 - 0.3 * ((real.fall + 1 - age) / real.fall).clip(0)),
        ("35% drop", real.age, 1 - 0.35 * (age <= real.age)),
        ("30% climb", real.fall, 1 + 0.3 * ((real.fall + 1 - age) / real.fall).clip(0)),
        ("35% rise", real.age, 1 + 0.35 * (age <= real.age)),
    ):
        yield name, nights, rows.with_columns(pl.col("value") * factor)
    first = pl.col("series_id") == rows["series_id"][0]
    goes_on = rows.filter(first).with_columns(series_id=pl.lit("(goes on)"))
    as_zeros = pl.col("series_id").rank("dense") % 2 == 0
    stopped = rows.with_columns(value=pl.when(age > real.age).then("value").when(as_zeros).then(0.0)).drop_nulls()
    yield "stop", real.age, pl.concat([stopped, goes_on])


def delays(alerts: pl.DataFrame, rows: pl.DataFrame, name: str, nights: int) -> Floats:
    """For each series, the steps until a new alert of the planted kind; infinity if none came."""
    is_right = (pl.col("direction") == ("up" if name in RISES else "down")) & (
        (pl.col("kind") == "stopped") == (name == "stop")
    )
    first = (
        alerts.filter("is_new", is_right, pl.col("night") > -nights).group_by("series_id").agg(pl.col("night").min())
    )
    names = rows.select("series_id").unique().filter(pl.col("series_id") != "(goes on)")
    found = names.join(first, on="series_id", how="left")["night"] + nights
    return found.cast(pl.Float64).fill_null(np.inf).to_numpy()


def cusum_alarms(rows: pl.DataFrame, looks: int, every: int, real: Real) -> Bools:
    """Shape (series, down and up, charts, looks): whether a signal is on that was off at the look before."""
    grid, series = cusum.charts(real.period), rows.partition_by("series_id")
    is_on = np.array([cusum.signals(each["value"].to_numpy(), looks * every + 1, real.period, grid) for each in series])
    return is_on[..., every::every] & ~is_on[..., :-every:every]


def real_rows(data: Path, real: Real, count: int, every: int) -> Iterator[Sequence[object]]:
    """A missed change counts in the mean delay as found one look after the last night."""
    rows, every = sample(data, real, count), every if real.period == 7 else 1
    quiet = rows.filter(pl.col("time") <= real.quiet_until)
    looks = real.quiet_nights // every
    years = rows["series_id"].n_unique() * looks * every / real.per_year
    left_alone = replay(quiet, looks * every + 1, every, RATES, holidays=real.holidays)
    left_alone = left_alone.filter("is_new", pl.col("night") > -looks * every)
    peer_false = cusum_alarms(quiet, looks, every, real).sum(axis=(0, 1, 3)) / years

    ours: dict[float, list[tuple[Floats, int]]] = {rate: [] for rate in RATES}
    peer = []
    for name, nights, changed in planted(rows, real):
        alerts = replay(changed, nights + every, every, RATES, holidays=real.holidays)
        for rate in RATES:
            ours[rate].append((delays(alerts.filter(rate=rate), changed, name, nights), nights))
        if name != "stop":
            is_on = cusum_alarms(changed, -(-nights // every), every, real)[:, int(name in RISES)]
            delay = nights - (is_on.shape[2] - 1 - is_on.argmax(axis=2)) * every
            peer.append((np.where(is_on.any(axis=2), delay, np.inf), nights))

    def cells(found: list[tuple[Floats, int]]) -> list[str]:
        return [f"{np.isfinite(each).mean():.0%}, {np.minimum(each, most + every).mean():.1f}" for each, most in found]

    lateness = sum(np.minimum(each, most + every).mean(axis=0) / most for each, most in peer)
    title = f"{Path(real.file).name}, {rows['series_id'].n_unique()} series"
    for rate in RATES:
        false = len(left_alone.filter(rate=rate)) / years
        yield title, f"knotwise, rate {rate}", f"{false:.2f}", *cells(ours[rate])
        best = int(np.where(peer_false <= max(false, peer_false.min()), lateness, np.inf).argmin())
        yield title, "CUSUM", f"{peer_false[best]:.2f}", *cells([(each[:, best], most) for each, most in peer]), ""


def simulated_row(count: int, share: float, seed: int, every: int, nights: int = 60) -> Sequence[object]:
    """Of 180 points. A share of the series bends or jumps once, in the first 45 of the nights."""
    rng, length, names = np.random.default_rng(seed), 120 + nights, ("line", "line_ar", "walk", "walk_noise", "spikes")
    values = np.concatenate([scenario(name, count // len(names), length, seed)[0] for name in names])
    count, time = len(values), np.arange(1, length + 1)
    is_changed = rng.permutation(count) < share * count
    place, sign = rng.integers(121, 166, count), rng.choice([-1, 1], count)
    after = time - place[:, None]
    shape = np.where(rng.random((count, 1)) < 0.5, 0.8 * np.maximum(after, 0), 6.0 * (after >= 0))
    values = values + (is_changed * sign)[:, None] * shape
    rows = pl.DataFrame({"series_id": np.repeat(np.arange(count), length), "time": np.tile(time, count)})
    alerts = replay(rows.with_columns(value=values.ravel()), nights, every, [DEFAULT_RATE])

    truth = pl.DataFrame({"series_id": np.arange(count), "place": place, "sign": sign, "is_changed": is_changed})
    is_true = pl.col("is_changed") & ((pl.col("direction") == "up") == (pl.col("sign") > 0))
    is_true &= (pl.col("night") + length >= pl.col("place")) & ((pl.col("time") - pl.col("place")).abs() <= 12)
    raised = alerts.join(truth, on="series_id").group_by("alert_id", "series_id").agg(is_true=is_true.any())
    true = alerts.join(raised.filter("is_true"), on="alert_id", how="semi").sort("night")
    flaps = true.group_by("series_id").agg(flaps=(pl.col("night").diff() > every).any())["flaps"]
    false = len(raised) - len(flaps)  # A second id for one change is false too.
    found = f"{len(flaps)} of {is_changed.sum()}"
    return (
        count,
        found,
        f"{false} of {len(raised)} ({false / max(len(raised), 1):.0%})",
        f"{flaps.sum()} of {len(flaps)}",
    )


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--only", nargs="+", default=["real", "simulated"], choices=["real", "simulated"])
    flags.add_argument("--series", type=int, default=18, help="from each real panel")
    flags.add_argument("--simulated", type=int, default=200, help="series in each simulated panel")
    flags.add_argument("--every", type=int, default=1, help="look only on every so many daily or simulated nights")
    flags.add_argument("--seed", type=int, default=0)
    given = flags.parse_args()
    if "real" in given.only:
        if given.data is None:
            raise SystemExit("This needs business/ and panels/. Give their parent folder as --data.")
        header = ("Panel", "Method", "New alerts a series a year, left alone", "30% fall", "35% drop", *RISES, "Stop")
        rows = (row for real in PANELS for row in real_rows(given.data, real, given.series, given.every))
        print_table("Planted changes: the share alerted, and the mean delay in steps", header, rows)
    if "simulated" in given.only:
        columns = ("Series", "Changes alerted", "False among all raised", "True ones that went on, off and on")
        simulated = (simulated_row(given.simulated, share, given.seed, given.every) for share in (0.2, 0.5))
        print_table(f"60 simulated nights, at a false discovery rate of {DEFAULT_RATE}", columns, simulated)


if __name__ == "__main__":
    main()
