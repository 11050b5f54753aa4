"""The lines with which `knotwise impact` ends."""

from dataclasses import dataclass

from knotwise.store.run import Run
from knotwise.views.impact_wording import effect_rows, headline, measured, series_name
from knotwise.wording import counted, printable

MOST_NAMED = 20


@dataclass(frozen=True)
class ImpactSummary:
    run: Run
    published_to: str | None
    seconds: float

    def __str__(self) -> str:
        manifest, lines = self.run.manifest, []
        rows = measured(self.run)
        for row in rows[:MOST_NAMED]:
            lines.append(f"{printable(row['name'])}: {headline(row, self.run)}")
            lines += [f"  Note: {printable(row['message'], 400)}"] if row["message"] else []
        series = manifest["series"]
        return "\n".join(
            [
                f"Measured {counted(len(rows), 'intervention')} in {self.seconds:,.1f} s: {series['treated']:,} "
                f"treated series, and {counted(series['controls'], 'possible control')}",
                *lines,
                *_more(len(rows)),
                *unmeasured(self.run),
                *manifest["cautions"],
                *([f"Written to {self.published_to}"] if self.published_to else []),
            ]
        )


def unmeasured(run: Run) -> list[str]:
    """A line for each series that could not be measured, and for each intervention that has no series."""
    rows = effect_rows(run)
    with_series = {row["name"] for row in rows if row["ids"] and not row["is_pooled"]}
    missed = [row for row in rows if not row["n_series"] and not (row["is_pooled"] and row["name"] in with_series)]
    lines = [
        printable(f"{row['name']}{'' if row['is_pooled'] else ', in ' + series_name(row)}: {row['message']}", 500)
        for row in missed[:MOST_NAMED]
    ]
    return lines + _more(len(missed))


def _more(total: int) -> list[str]:
    return [f"and {total - MOST_NAMED:,} more in the effects table"] * (total > MOST_NAMED)
