"""Tables of one format and delimiter. They are taken to spell numbers and dates alike, and vouch for no others."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.parsing.numbers import DecimalSurvey
from knotwise.inputs.parsing.time_forms import ORDERED_FORMS
from knotwise.inputs.parsing.time_guessing import Spelling
from knotwise.inputs.parsing.times import TimeSurvey
from knotwise.inputs.selection import Selection


@dataclass
class Dialect:
    name: str
    """What messages call its tables."""
    selections: list[Selection]
    times: TimeSurvey = field(default_factory=TimeSurvey)
    decimals: DecimalSurvey = field(default_factory=DecimalSurvey)

    @property
    def delimiter(self) -> str | None:
        return self.selections[0].table.delimiter

    def check_order(self, chosen: Spelling, settings: InputSettings) -> None:
        """Refuses an order of day and month that these tables' own dates do not bear out."""
        if settings.date_order != "auto" or chosen.form not in ORDERED_FORMS:
            return
        if rival := self.times.rival_order(chosen, self.name):
            raise InputError(
                f"The dates in {self.name} read as {rival}, but those in files of another kind as {chosen.form}. "
                "Write them all in one order; or, if they are, set input.date_order."
            )


def dialects_of(selections: Sequence[Selection], name: str) -> list[Dialect]:
    groups: dict[tuple[type, str | None], list[Selection]] = {}
    for selection in selections:
        groups.setdefault((type(selection.table), selection.table.delimiter), []).append(selection)
    if len(groups) == 1:
        return [Dialect(name, list(selections))]
    return [
        Dialect(group[0].table.name + " and the files like it" * (len(group) > 1), group) for group in groups.values()
    ]
