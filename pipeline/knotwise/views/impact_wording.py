"""An intervention's effect in plain words, the same in the summary and on its plot."""

from typing import Any

from knotwise.schema import IMPACT_TABLES
from knotwise.store.run import Run
from knotwise.wording import ID_SEPARATOR, Step, moment, signed, signed_percent


def effect_rows(run: Run) -> list[dict[str, Any]]:
    """The rows of `effects` under their declared names, with `ids`, and `is_pooled` on each intervention's first."""
    count, rows = len(run.manifest["ids"]), list[dict[str, Any]]()
    for _, *cells in run.scan("effects").collect().iter_rows():
        row = dict(zip((column.name for column in IMPACT_TABLES["effects"].columns), cells[count:], strict=True))
        rows.append(row | {"ids": tuple(cells[:count]), "is_pooled": not rows or rows[-1]["name"] != row["name"]})
    return rows


def measured(run: Run) -> list[dict[str, Any]]:
    """The first row of each intervention that has figures."""
    return [row for row in effect_rows(run) if row["is_pooled"] and row["n_series"]]


def series_name(row: dict[str, Any]) -> str:
    return ID_SEPARATOR.join(each or "" for each in row["ids"])


def headline(row: dict[str, Any], run: Run) -> str:
    frequency = run.manifest["frequency"]
    first, last = (moment(row[name], frequency) for name in ("start_time", "end_time"))
    size = f"{signed(row['effect'])} {Step.of(frequency).each}"
    interval = (
        f"{100 * run.settings.output.level:g}% interval {signed(row['effect_lower'])} to {signed(row['effect_upper'])}"
    )
    percent = "" if row["effect_pct"] is None else f", or {signed_percent(row['effect_pct'])}"
    series = f", over {row['n_series']:,} series" if row["n_series"] > 1 else ""
    doubt = ". It could be chance" if row["effect_lower"] <= 0 <= row["effect_upper"] else ""
    return f"{size} ({interval}){percent}, from {first} to {last}{series}{doubt}"
