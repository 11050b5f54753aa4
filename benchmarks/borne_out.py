"""Are new alerts borne out? Real daily panels are replayed, and each alert is held against the two weeks after it."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from benchmarks import harness
from benchmarks.alerts import DEFAULT_RATE, replay
from benchmarks.real_panels import PANELS, add_half, read

ID, AFTER, BEFORE = "series_id", 14, 28
LAST_NIGHTS = {
    "flights_new_york": date(2013, 12, 27),
    "downloads_cran": date(2020, 1, 4),
    "daily_chicago_l": date(2015, 1, 4),
    "daily_auckland_footfall": date(2025, 1, 4),
}
"""So that the nights hold Thanksgiving and Christmas. The flights end with the year, so their last have fewer days."""
EAGER_RATE = 0.5
"""At this rate all changes that are likelier than not are raised, which shows how true their probabilities are."""
BINS, LABELS = (0.7, 0.9, 0.97), ("0.5 to 0.7", "0.7 to 0.9", "0.9 to 0.97", "Over 0.97")


def new_alerts(rows: pl.DataFrame, name: str, last: date, nights: int, every: int) -> pl.DataFrame:
    """The bends and jumps that were new after the first night, with `is_borne_out` and `is_repeat`."""
    past = rows.filter(pl.col("time") <= last).select(ID, "time", "value")
    alerts = replay(past, nights + 1, every, (DEFAULT_RATE, EAGER_RATE), holidays=PANELS[name].country or ())
    alerts = alerts.filter("is_new", pl.col("kind") != "stopped").with_columns(
        on=pl.lit(last) + pl.duration(days="night")
    )
    earlier = alerts.join(alerts, [ID, "direction", "rate"], suffix="_then").filter(
        pl.col("night_then") < pl.col("night"), (pl.col("time") - pl.col("time_then")).abs() <= timedelta(7)
    )
    day = pl.col("time_seen")
    after = pl.col("value").filter(day > pl.col("on"), day <= pl.col("on") + timedelta(AFTER)).mean()
    before = pl.col("value").filter(day < pl.col("time"), day >= pl.col("time") - timedelta(BEFORE)).mean()
    keys = ["alert_id", "rate"]
    moves = alerts.join(rows, ID, suffix="_seen").group_by(keys).agg(moved=100 * (after / before - 1))
    return (
        alerts.filter(pl.col("night") > -(nights // every) * every)
        .join(moves, keys)
        .join(earlier.select(*keys, is_repeat=True).unique(), keys, "left")
        .with_columns(
            pl.col("is_repeat").fill_null(False),
            is_borne_out=(pl.col("moved") / pl.col("impact_pct")).is_between(1 / 3, 3).fill_null(False),
            panel=pl.lit(name),
        )
    )


def sample(data: Path | None, name: str, half: str, most: int) -> pl.DataFrame:
    rows = read(data, name, half)
    names = rows[ID].unique().sort()
    return rows.filter(pl.col(ID).is_in(names.gather_every(-(-len(names) // most)).implode()))


def counted(alerts: pl.DataFrame, by: str) -> Iterator[list[object]]:
    for (name,), rows in [*alerts.group_by(by, maintain_order=True), (("All",), alerts)]:
        borne_out = f"{rows['is_borne_out'].sum()} of {len(rows)} ({rows['is_borne_out'].mean() or 0:.2f})"
        yield [name, f"{rows['probability'].mean() or 0:.2f}", borne_out, rows["is_repeat"].sum()]


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=list(LAST_NIGHTS), default=list(LAST_NIGHTS))
    flags.add_argument("--nights", type=int, default=90)
    flags.add_argument("--every", type=int, default=1, help="look only on every so many nights")
    flags.add_argument("--series", type=int, default=18, help="the most series to take from a panel")
    flags.add_argument("--save", type=Path, help="a Parquet file for the alerts themselves")
    add_half(flags)
    given = flags.parse_args()
    alerts = pl.concat(
        new_alerts(
            sample(given.data, name, given.half, given.series), name, LAST_NIGHTS[name], given.nights, given.every
        )
        for name in given.only
    )
    if given.save:
        alerts.write_parquet(given.save)
    header = ["Mean probability", "Borne out", "Announced again"]
    harness.print_table("New alerts", ["Panel", *header], counted(alerts.filter(rate=DEFAULT_RATE), "panel"))
    eager = (
        alerts.filter(rate=EAGER_RATE)
        .sort("probability")
        .with_columns(stated=pl.col("probability").bin_intervals(BINS, labels=LABELS))
    )
    harness.print_table(f"At a rate of {EAGER_RATE}", ["Stated probability", *header], counted(eager, "stated"))


if __name__ == "__main__":
    main()
