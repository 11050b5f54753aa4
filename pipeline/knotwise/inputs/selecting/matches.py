"""Which rows of the selecting files have met a series, as the chunks of a panel go by."""

from collections import defaultdict
from collections.abc import Mapping

from knotwise.inputs.selecting.file import Labels, SelectingFile

Matched = Mapping[str, set[int]]
"""By the files' keys."""


def matched_in(files: Mapping[str, SelectingFile], labels: Labels) -> Matched:
    return {key: file.matched(labels) for key, file in files.items()}


class Matches:
    def __init__(self, files: Mapping[str, SelectingFile]) -> None:
        self._files = files
        self._matched: dict[str, set[int]] = defaultdict(set)

    def add(self, matched: Matched) -> None:
        for key, rows in matched.items():
            self._matched[key] |= rows

    def cautions(self) -> list[str]:
        """Lines for the summary, once every series has been added."""
        return [
            line for key, file in self._files.items() for line in (*file.cautions, *file.unmatched(self._matched[key]))
        ]
