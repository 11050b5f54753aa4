"""Feeds the parsers seeded random input. Each case must give a result, an `InputError` or a `ConfigError`.

Prints the slowest case and the peak memory. `--first N --cases 1` repeats the case of that seed.
"""

import csv
import faulthandler
import io
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from random import Random
from resource import RUSAGE_SELF, getrusage
from typing import Any, get_args

import polars as pl

from benchmarks import harness
from knotwise.batch.model_series import model_series
from knotwise.config.input import NamedTimeFormat
from knotwise.config.loading import settings_from_keywords
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.selecting.file import Form
from knotwise.inputs.source import Source, from_frame, open_source

NUMBERS = [
    "1", "-2.5", "1,234", "1.234,5", "1 234", "12,34,567.8", "$1,200.50", "(12)", "5-", "7%", "€ 3", "1e308", "1e-999",
    "n/a", "", ".", "<1", "inf", "−4", "1'000", "٣", "１２", "0x1F",
]  # fmt: skip
PATTERNS = [
    "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%Y%m", "%Y", "%YM%m", "%Y-Q{q}", "Q{q} %y", "%Y-W%V", "%G-W%V-%u",
    "%Y-%j", "%b %Y", "%d %B %Y", "%a, %b %d, %Y", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M+05:30", "%Y-%m-%dT%H:%M:%S.%fZ",
    "%m/%d/%Y %I:%M %p", "%Y年%m月%d日", "FY%Y", "%Y-H1", "%Y.%m", "{n}", "{n}.5", "d_{n}", "4{n:04d}", "17{n:08d}",
]  # fmt: skip
WINDOWS = [
    "all", "1y", "2q", "6mo", "28d", "12h", "999999999w", "2000..2009", "2020-Q2..2021-03", "2020-03-01..", "..100",
    "2020-03-01T05:00+02:00..", "-5..1.5", "0001-01-01..9999-12-31", "ytd", "qtd",
]  # fmt: skip
PIECES = [
    *'0123456789.,;:|-+/\\"\' \t\n\r%#()[]{}*^$eETZWQ', "\0", "\ufeff", "\u00a0", "\u2028", "\x1f", "é", "İ", "٣", "²",
    "🙂", "..", "00", "13", "31", "60", "99", "9999", "0000", "9" * 20, "9" * 400, "e999", "nan", "\r\n", '""', "sep=",
    "%z", "%Y", "%s", "%.f", "%#z", "time", "series_id",
]  # fmt: skip
KEYS: dict[str, list[Any]] = {
    "delimiter": [",", ";", "tab", "whitespace", '"', "^", "é", "\n", "]"],
    "decimal": [".", ","],
    "encoding": ["utf-8", "utf-16", "cp1251", "utf-7", "idna", "hex", "unicode_escape"],
    "header_row": [1, 1, 3, 50, 10**19],
    "unreadable": ["drop"],
    "duplicates": ["sum", "last"],
    "strays": ["keep"],
    "date_order": ["dmy", "mdy", "ymd"],
    "timezone": ["UTC", "America/Sao_Paulo", "Pacific/Apia"],
    "frequency": ["1d", "1mo", "weekday", "irregular", "numeric", "1ms", "0.5", "999999y"],
    "absent": ["zero"],
    "missing_values": [[-999, "x"], [""]],
    "replace": [["<1=0.5"], ["=0"]],
}
_FORMS = (
    Form("alerts.mute", optional=("note",)),
    Form("periods.targets", texts=("name",), numbers=("target",), without_end="no end"),
)


def mutated(random: Random, text: str, chance: float) -> str:
    while random.random() < chance:
        start = random.randint(0, len(text))
        end = start + random.choice([0, 0, 1, 1, 2, 8])
        text = text[:start] + random.choice([random.choice(PIECES), "", text[start:end] * 3]) + text[end:]
    return text


def some_times(random: Random, count: int, chance: float) -> list[str]:
    pattern = random.choice(PATTERNS)
    start = pl.datetime(random.choice([1, 1000, 1899, 1969, 2011, 2020, 2024, 9970]), random.randint(1, 12), 1)
    step = random.choice(["h", "d", "d", "w", "mo", "y"])
    times = pl.select(start.dt.offset_by(pl.Series([f"{n}{step}" for n in range(count)]))).to_series()
    texts = [time.strftime(pattern).format(n=n, q=(time.month + 2) // 3) for n, time in enumerate(times)]
    return [mutated(random, text, chance) for text in texts]


def some_numbers(random: Random, count: int, chance: float) -> list[str]:
    kinds = random.sample(NUMBERS, random.choice([1, 1, 2, 4]))
    return [mutated(random, random.choice(kinds), chance) for _ in range(count)]


def some_keys(random: Random) -> dict[str, Any]:
    return {key: random.choice(KEYS[key]) for key in random.sample(sorted(KEYS), random.choice([0, 0, 1, 2, 3]))}


def as_file(random: Random, rows: list[list[str]], path: Path) -> str:
    sink, quoting = io.StringIO(), random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = random.choice(["\n", "\n", "\r\n", "\r"])
    writer = csv.writer(sink, delimiter=random.choice(",,,;\t| "), quoting=quoting, lineterminator=ending)
    writer.writerows([*[["A title"], []] * (random.random() < 0.2), *rows])
    text = mutated(random, sink.getvalue(), random.choice([0, 0.5, 0.9]))
    content = bytearray(text.encode(random.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "cp1252"]), "replace"))
    if content and random.random() < 0.1:
        content[random.randrange(len(content))] = random.randrange(256)
    path.write_bytes(content[: random.randint(0, len(content))] if random.random() < 0.1 else content)
    return str(path)


def read_whole(frame: pl.DataFrame | None, **sections: dict[str, Any]) -> Source:
    """Up to what the model would be given."""
    settings = settings_from_keywords(sections)
    source = open_source(settings.input) if frame is None else from_frame(frame, settings.input)
    source.prepare_for(settings.model)
    panel = clean(pl.concat(source.batches()), source.layout, settings.input)
    assert pl.Series(panel.values).is_finite().all() and panel.times.null_count == 0
    model_series(panel, settings)
    return source


def delimited(random: Random, folder: Path) -> None:
    count, keys = random.randint(1, 12), some_keys(random)
    times = some_times(random, count, 0.02)
    if random.random() < 0.25:
        keys["layout"] = "wide"
        rows = [["series_id", *times], *([name, *some_numbers(random, count, 0.02)] for name in "ab")]
    else:
        cells = zip(random.choices(["a", "b, c", 'd"'], k=count), times, some_numbers(random, count, 0.02), strict=True)
        rows = [["series_id", "time", "value"], *map(list, cells)]
    read_whole(None, input={"path": as_file(random, rows, folder / "data.csv"), **keys})


def numbers(random: Random, folder: Path) -> None:
    values = some_numbers(random, random.randint(1, 12), random.choice([0, 0.3, 0.7]))
    keys = some_keys(random) | {"replace": [mutated(random, "<1=0.5", 0.3)]}
    read_whole(pl.DataFrame({"time": range(len(values)), "value": values}), input=keys)


def times(random: Random, folder: Path) -> None:
    column, keys = pl.Series(some_times(random, random.randint(1, 12), random.choice([0, 0.1, 0.6]))), some_keys(random)
    if random.random() < 0.3:
        keys["time_format"] = mutated(random, random.choice([*PATTERNS, *get_args(NamedTimeFormat)]), 0.3)
    if random.random() < 0.2:
        column = column.cast(random.choice([pl.Float64, pl.Int64]), strict=False)
    frame = pl.DataFrame({"time": column, "value": 1.0})
    if random.random() < 0.1:
        parts = {"year": "2024", "month": "2", random.choice(["day", "hour"]): "9"}
        frame = pl.DataFrame({name: [mutated(random, text, 0.4) for _ in range(4)] for name, text in parts.items()})
        frame, keys["time"] = frame.with_columns(value=1.0), list(parts)
    knots = some_times(random, 1, 0.3) if random.random() < 0.3 else []
    read_whole(frame, input=keys, model={"fixed_knots": knots})


def windows(random: Random, folder: Path) -> None:
    frame = pl.DataFrame({"time": some_times(random, 12, 0), "value": 1.0})
    keys = {"timezone": random.choice(KEYS["timezone"])} if random.random() < 0.3 else {}
    read_whole(frame, input=keys, growth={"windows": [mutated(random, random.choice(WINDOWS), 0.5)]})


def selecting(random: Random, folder: Path) -> None:
    own = some_times(random, 12, 0)
    frame = pl.DataFrame({"series_id": random.choice(["a", 7]), "time": own, "value": 1.0})
    spelled = own if random.random() < 0.7 else some_times(random, 12, 0)
    rows = [["name", "start", "end", "series_id", "target", "note"]]
    for first in random.sample(range(11), random.randint(0, 3)):
        end = random.choice([spelled[first + 1], "", ".."])
        cells = ["sale", spelled[first], end, random.choice(["a", "007", ""]), random.choice(NUMBERS[:6]), "x"]
        rows.append([mutated(random, cell, 0.1) for cell in cells])
    path = as_file(random, rows, folder / "rows.csv")
    if random.random() < 0.5:
        read_whole(frame, model={"events": path})
    else:
        read_whole(frame).select(path, random.choice(_FORMS))


def oversized(random: Random, folder: Path) -> None:
    """One place holds a short text thousands of times over, which finds what takes quadratic time."""
    flood = "".join(random.choices(PIECES, k=random.randint(1, 3)))
    flood *= random.choice([3_000, 100_000]) // len(flood)
    rows = [["series_id", "time", "value"], *(["a", time, "1.5"] for time in some_times(random, 6, 0))]
    keys: dict[str, Any] = {"input": {"path": folder / "data.csv", "unreadable": random.choice(["error", "drop"])}}
    row, column = random.randrange(len(rows)), random.randrange(3)
    place = random.randint(0, len(cell := rows[row][column]))
    if random.random() < 0.1:
        keys["growth"] = {"windows": [flood + random.choice(WINDOWS)]}
    else:
        rows[row][column] = cell[:place] + flood + cell[place:]
    (folder / "data.csv").write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    read_whole(None, **keys)


PARSERS: dict[str, Callable[[Random, Path], None]] = {
    each.__name__: each for each in (delimited, numbers, times, windows, selecting, oversized)
}


def outcome(parser: str, seed: int, folder: Path) -> str:
    """Raises whatever is neither a result nor a refusal."""
    try:
        PARSERS[parser](Random(f"{parser} {seed}"), folder)
    except (InputError, ConfigError):
        return "refused"
    return "read"


def fuzz(parser: str, seeds: range, crashes: dict[str, str]) -> list[object]:
    counts, slowest = Counter[str](), (0.0, 0)
    with harness.scratch() as folder:
        for seed in seeds:
            faulthandler.dump_traceback_later(60, exit=True)
            start = time.process_time()
            try:
                counts[outcome(parser, seed, folder)] += 1
            except (Exception, pl.exceptions.PanicException) as error:
                counts["crashed"] += 1
                place = [frame for frame in traceback.extract_tb(error.__traceback__) if "site-" not in frame.filename]
                crashes.setdefault(f"{place[-1].filename}:{place[-1].lineno}", f"{parser} {seed}: {error!r:.300}")
            slowest = max(slowest, (time.process_time() - start, seed))
    faulthandler.cancel_dump_traceback_later()
    peak = getrusage(RUSAGE_SELF).ru_maxrss >> 10
    return [parser, counts["read"], counts["refused"], counts["crashed"], "{:.2f} (seed {})".format(*slowest), peak]


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--cases", type=int, default=10_000, help="for each parser")
    flags.add_argument("--first", type=int, default=0, help="the first seed")
    flags.add_argument("--only", nargs="*", choices=PARSERS, default=list(PARSERS))
    given, crashes = flags.parse_args(), dict[str, str]()
    rows = (fuzz(parser, range(given.first, given.first + given.cases), crashes) for parser in given.only)
    harness.print_table("Fuzzing", ["Parser", "Read", "Refused", "Crashed", "Slowest, s", "Peak so far, MB"], rows)
    if crashes:
        raise SystemExit("\n".join(f"{place}\n  {example}" for place, example in crashes.items()))


if __name__ == "__main__":
    main()
