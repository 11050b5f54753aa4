"""The load checks: how often they fire on the real panels' last nights, whether they catch spoilt loads, their cost."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from resource import RUSAGE_CHILDREN, RUSAGE_SELF, getrusage

import polars as pl

from benchmarks import harness
from knotwise.batch.checks.verdict import LoadChecks
from knotwise.batch.execution import read
from knotwise.config.loading import settings_from_keywords
from knotwise.inputs.source import from_frame
from knotwise.jobs import run
from knotwise.simulation import write_panel
from knotwise.store.manifest import Clock
from knotwise.store.output import Output

TIME, VALUE = pl.col("time"), pl.col("value")
IDS = {
    "retail_australia": ["state", "industry"],
    "tourism_quarterly": ["state", "region", "purpose"],
    "retail_orange_juice": ["store", "item"],
    "flights_new_york": ["carrier", "origin"],
    "downloads_cran": ["package"],
    "interventions": ["study", "unit"],
}
SPOILT: dict[str, tuple[str, Callable[[pl.DataFrame], pl.DataFrame]]] = {
    "Old export": ("end_went_back", lambda rows: rows.filter(TIME.rank("dense") < 0.9 * TIME.n_unique())),
    "Half the series": ("series_vanished", lambda rows: rows.filter(pl.col("series_id").rank("dense") % 2 == 1)),
    "Last step twice": ("series_invalid", lambda rows: pl.concat([rows, rows.filter(TIME.max() == TIME)])),
    "Another unit": ("history_rewritten", lambda rows: rows.with_columns(VALUE * 100)),
    "Last step halved": (
        "common_move",
        lambda rows: rows.with_columns(VALUE * pl.when(TIME.max() == TIME).then(0.5).otherwise(1)),
    ),
}


class _Published(Output):
    def latest_run(self) -> str:
        return "an earlier run"


def check(rows: pl.DataFrame, folder: Path, *, remember: bool) -> list[str]:
    """The names of the checks that fail. Nothing is fitted."""
    settings = settings_from_keywords({})
    source, checks = from_frame(rows, settings.input), LoadChecks(settings, _Published(str(folder)))
    checks.inspect(source, read(source, None, None))
    if remember:
        checks.remember(Clock().run_id)
    return [each["name"] for each in checks.failed]


def replay(path: Path, nights: int) -> list[object]:
    """Every tenth night is also spoilt in each way."""
    key = pl.concat_str(IDS.get(path.stem, "series_id"), separator="/").alias("series_id")
    rows = pl.read_parquet(path).select(key, "time", VALUE.cast(pl.Float64))
    times = rows["time"].unique().sort()
    times = times.gather_every(24) if path.stem.startswith("hourly") else times
    times = times.tail(min(nights + 1, len(times) // 2))
    fired, caught = [], Counter[str]()
    with harness.scratch() as folder:
        for night, end in enumerate(times):
            known = rows.filter(end >= TIME)
            for fault, (name, spoil) in SPOILT.items() if night % 10 == 5 else ():
                caught[fault] += name in check(spoil(known), folder, remember=False)
            fired += [f"{name} {end}" for name in check(known, folder, remember=True)]
    tries = len(range(5, len(times), 10))
    scores = [f"{caught[fault]} of {tries}" for fault in SPOILT]
    return [f"`{path.stem}`", rows["series_id"].n_unique(), len(times) - 1, ", ".join(fired) or "None", *scores]


def cost(name: str, path: Path, preset: str) -> list[object]:
    """The processor time of a second run that reuses nothing, its workers' included, and that of its checks."""
    spent = [0.0]

    def timed(method: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            start = time.process_time()
            method(*arguments)
            spent[0] += time.process_time() - start

        return call

    run.LoadChecks = type("Timed", (LoadChecks,), {m: timed(getattr(LoadChecks, m)) for m in ("inspect", "remember")})
    with harness.scratch() as folder:
        keys = {"input": {"path": path}, "output": {"path": folder}, "run": {"workers": 1, "incremental": False}}
        for _ in range(2):
            spent[0], start = 0.0, _processor_seconds()
            run.run_job(settings_from_keywords({"preset": preset, **keys}))
        whole = _processor_seconds() - start
    return [name, preset, f"{whole:.1f}", f"{spent[0]:.3f}", f"{spent[0] / whole:.1%}"]


def costs(data: Path) -> Iterator[list[object]]:
    with harness.scratch() as folder:
        write_panel(folder / "panel.parquet", 20_000, 120, 0, [])
        yield cost("20,000 simulated series", folder / "panel.parquet", "textbook")
    for name, preset in (("daily_chicago_l", "textbook"), ("us_employment", "textbook"), ("us_employment", "auto")):
        yield cost(f"`{name}`", harness.real_panel(data, name), preset)


def _processor_seconds() -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(getrusage, (RUSAGE_SELF, RUSAGE_CHILDREN)))


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--nights", type=int, default=60, help="how many of each panel's last steps, or days of hours")
    flags.add_argument("--panels", nargs="*", help="only these")
    flags.add_argument("--only", choices=["nights", "cost"])
    given = flags.parse_args()
    logging.getLogger("knotwise").setLevel(logging.ERROR)
    if given.only != "cost":
        paths = [path for kind in ("panels", "business", "grouped") for path in (given.data / kind).glob("*.parquet")]
        paths = sorted(path for path in paths if not given.panels or path.stem in given.panels)
        header = ["Panel", "Series", "Nights", "Checks that fired", *SPOILT]
        harness.print_table("Ordinary and spoilt loads", header, (replay(path, given.nights) for path in paths))
    if given.only != "nights":
        harness.print_table("Cost", ["Panel", "Preset", "Run, s", "Checks, s", "Share"], costs(given.data))


if __name__ == "__main__":
    main()
