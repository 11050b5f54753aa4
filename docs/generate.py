"""Write docs/config.md from the settings and docs/tables.md from the schemas. Run by `make docs`."""

import ast
import inspect
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import pairwise
from operator import getitem
from pathlib import Path

from knotwise.config.faults import as_toml
from knotwise.config.keys import SECTIONS, catalogue
from knotwise.config.settings import Settings
from knotwise.schema import IMPACT_TABLES, RESERVED_NAMES, TABLES

NOTICE = "<!-- Written by `make docs`. Edit docs/generate.py or the code that it reads. -->"

CONFIG = """\
# Config

A job is one TOML file, in which only `input.path` is required. [configs/](../configs) has some to start from.

## Commands

| Command | Does |
|---|---|
| `knotwise run CONFIG` | Reads the panel, fits every series and publishes the [tables](tables.md) and the report |
| `knotwise check CONFIG` | Validates the config and says how the input was understood. Fits nothing |
| `knotwise backtest CONFIG` | Scores forecasts from earlier origins, into `<output.path>/backtest/` |
| `knotwise impact CONFIG` | Measures what [interventions](impact.md) did, into `<output.path>/impact/` |
| `knotwise plot CONFIG SERIES --out FILE` | Draws a series of the latest run: see [Plots](python.md#plots) |
| `knotwise replay CONFIG --nights N` | Runs the job as of each of the last N steps: see [Alerts](alerts.md) |
| `knotwise init DATA` | Prints a commented config for that data, with the columns that it guessed |
| `knotwise compile` | Fills the kernel cache, for an image or a cluster |
| `knotwise simulate FILE --series N --length n` | Writes a synthetic panel, and `<name>_true_knots.parquet` beside it |

`run`, `check`, `backtest` and `impact` also take a data file in place of the config. `--id`, `--time`, `--value` and
`--out` set the usual keys; repeat one of the first three to name several columns, and write `--id ''` for a single
series.

The summary goes to stdout, and logs go to stderr. `--quiet` keeps only warnings; `--verbose` adds tracebacks.

| Exit status | Meaning |
|---|---|
| 0 | Published, perhaps with some series skipped |
| 1 | The run failed or was interrupted and published nothing, or only its load into `output.database` failed |
| 2 | The config, the arguments or the input are wrong |

## Where a value comes from

The first source that sets a key wins.

| Source | Example | A relative path starts from |
|---|---|---|
| A flag | `--set model.knots=2` | The working folder |
| The environment | `KNOTWISE_MODEL__KNOTS=2` | The working folder |
| The file | `knots = 2` under `[model]` | The file's folder |
| The preset | `preset = "textbook"` | The file's folder, or without a file the working folder |

- Flags and variables take TOML values, with the quotes optional: `--set 'model.fixed_knots=[2020-03-01]'`.
- Keys and choices match in any letter case. One value stands for a list of one.
- An unknown key is an error that suggests the nearest known one.
- `knotwise.run` reads the environment as the command does. `knotwise.fit` does not.

## Keys

The defaults are those of `preset = "auto"`. Where `"textbook"` differs, its default follows.
"""

OUTPUT = """\
# Tables

Each table is a folder of Parquet files: `<output.path>/latest/<table>/*.parquet`. Those of
[`knotwise impact`](impact.md) are in `<output.path>/impact/`.

| Topic | Rule |
|---|---|
| Leading columns | `run_id`, then the id columns under your names. One that clashes with a column below gets `_id` appended; where the column below is marked †, that column gets `_` appended instead |
| Types | Text is a string, a flag a bool, an integer int64 and a number float64. A missing or overflowing figure is null, never NaN or infinite |
| Times | Plain numbers and integer years stay as they came. Other calendars become dates, or millisecond timestamps below a day |
| Positions | 1 at a series' first observation, counted in steps, so a gap keeps its length |
| Estimates | Posterior medians, unless the column says otherwise |
| Bounds | Equal-tailed, at `output.level`. `forecast.extra_levels` adds pairs such as `lower_80` and `upper_80` to `forecasts` |
| Units | The value's own, with slopes per step. `parameters`, `draws` and `rss` are in logs where `series.transform` is `log` |
| Slopes under a log | Tangents at their time, but for `segments.slope`, which is the segment's average |
| An unknown number of knots | `knots`, `segments` and `parameters` assume `series.n_knots`. `fitted`, `forecasts`, `draws` and `series.slope` average over the numbers |
| A given number of knots | `p_change`, `p_recent_change` and `knots.probability` are null, and no bend or jump is alerted, since a forced knot is no evidence of change. Stops and outliers still can be |
"""  # noqa: E501


def config_page() -> str:
    presets = [_with_secrets(Settings(preset=preset)) for preset in ("auto", "textbook")]
    parts = [NOTICE, CONFIG.rstrip()]
    for section in ("", *SECTIONS):
        rows = []
        for name, key in catalogue().items():
            if name.rpartition(".")[0] == section:
                auto, textbook = (reduce(getitem, name.split("."), preset) for preset in presets)
                default = "" if auto is None else f"`{as_toml(auto)}`"
                if section and textbook != auto:
                    default += f"; textbook `{as_toml(textbook)}`"
                rows.append((f"`{name.rpartition('.')[2]}`", default, key.accepts, _meaning(name)))
        parts += [
            f"### `[{section}]`" if section else "### Top level",
            _table(("Key", "Default", "Takes", "Meaning"), rows),
        ]
    return "\n\n".join(parts) + "\n"


def _with_secrets(settings: Settings) -> dict[str, object]:
    """By the keys' names in a config file, with those that a dump leaves out."""
    values = settings.model_dump()
    values["alerts"]["webhook"] = settings.alerts.webhook
    return values


def tables_page() -> str:
    parts = [NOTICE, OUTPUT.rstrip()]
    for name, table in (TABLES | {f"impact/{name}": table for name, table in IMPACT_TABLES.items()}).items():
        rows = [
            (f"`{column.name}`" + " †" * (column.name not in RESERVED_NAMES), column.kind, column.meaning)
            for column in table.columns
        ]
        parts += [f"## `{name}`", f"A row per {table.grain}.", _table(("Column", "Type", "Meaning"), rows)]
    return "\n\n".join(parts) + "\n"


def _meaning(name: str) -> str:
    """The docstring under a key's declaration. pydantic could read these, but would do so at every start."""
    section, _, key = name.rpartition(".")
    owner = type(getattr(Settings(), section)) if section else Settings
    key = next(name for name, field in owner.model_fields.items() if key in (name, field.alias))
    for declaration, below in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
        if isinstance(declaration, ast.AnnAssign) and declaration.target.id == key and isinstance(below, ast.Expr):
            return " ".join(below.value.value.split())
    raise LookupError(f"{name} has no docstring")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


PAGES = {"config.md": config_page, "tables.md": tables_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), encoding="utf-8")
