"""A worker process, watched from outside.

Compiled code cannot be interrupted, and a crash in it takes the process along. So each worker is a process of its
own, which notes in shared memory the series that it is on. Its owner can then kill it, and name the culprit.
"""

import signal
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.workers import serving
from knotwise.batch.workers.heartbeat import NO_SERIES
from knotwise.batch.workers.lane import new_lane
from knotwise.exceptions import KnotwiseError

START_SECONDS = 3600.0
"""The time allowed for imports and compiling."""
HOUSEKEEPING_SECONDS = 300.0
"""The time allowed for a step that belongs to no series, such as writing a table."""


class WorkerLost(Exception):
    def __init__(self, series: int, hung: bool, cause: str) -> None:
        super().__init__(cause)
        self.series = series
        """The place in the chunk of the series that it was on, or `NO_SERIES`."""
        self.hung = hung


class Worker:
    def __init__(self, fitter: Fitter, notify: Callable[[str], None]) -> None:
        """Start the process, without waiting for it."""
        self._lane = new_lane()
        self._lane.listen(notify)
        self._ready = self._lane.submit(serving.get_ready, fitter)

        def report(ready: "Future[Any]") -> None:
            """A worker that only helps to compile may never be asked for anything."""
            if isinstance(error := ready.exception(), KnotwiseError):
                notify(str(error))

        self._ready.add_done_callback(report)

    def is_alive(self) -> bool:
        return self._lane.is_alive()

    def get_ready(self) -> None:
        self._await(self._ready, START_SECONDS, START_SECONDS)

    def run(self, task: Task) -> Outcome:
        """Raises `WorkerLost` if the process dies or hangs, after which it is of no further use."""
        self.get_ready()
        working = self._lane.submit(serving.work, task)
        outcome: Outcome = self._await(working, task.fitter.settings.run.series_timeout, HOUSEKEEPING_SECONDS)
        return outcome

    def end(self) -> None:
        self._lane.end()

    def _await(self, future: "Future[Any]", series_limit: float, other_limit: float) -> Any:
        last_beat, silent = None, 0.0
        pause = min(series_limit / 4, 0.25)
        while True:
            try:
                return future.result(pause)
            except BrokenExecutor:
                break
            except TimeoutError:
                if not self.is_alive():
                    break
            beat, series = self._lane.heartbeat.read()
            # Pauses are counted, not clocked, so that a suspended machine does not wake up to a timeout.
            last_beat, silent = beat, (silent + pause if beat == last_beat else 0.0)
            if silent >= (other_limit if series == NO_SERIES else series_limit):
                self.end()
                raise WorkerLost(series, True, f"made no progress for {silent:.3g} s")
        cause = _cause_of_death(self._lane.end())
        raise WorkerLost(self._lane.heartbeat.read()[1], False, cause)


def _cause_of_death(code: int | None) -> str:
    if code is None:
        return "stopped"
    if code >= 0:
        return f"exited with status {code}"
    # Windows has no SIGKILL, and its number is 9 everywhere else.
    hint = ", perhaps for want of memory" if code == -9 else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
