"""A worker process, watched from outside.

Compiled code cannot be interrupted, and a crash in it takes the process along. So each worker is a process of its
own, which notes in shared memory the series that it is on. Its owner can then kill it, and name the culprit.
"""

import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.channel import Channel
from knotwise.batch.workers.heartbeat import NO_SERIES, Heartbeat
from knotwise.batch.workers.launch import launch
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
        self._notify = notify
        self._ready = False
        self._heartbeat = Heartbeat()
        self._process = process = launch()
        assert process.stdin and process.stdout
        self._channel = Channel(process.stdout, process.stdin, on_hang_up=self._heartbeat.unlink)
        with suppress(OSError):  # If it has died already, `run` will say how.
            self._channel.send((self._heartbeat.path, fitter))

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: Task) -> Outcome:
        """Raises `WorkerLost` if the process dies or hangs, after which it is of no further use."""
        try:
            if not self._ready:
                while (note := self._receive(START_SECONDS, START_SECONDS)) is not None:
                    self._notify(note)
                self._ready = True
            self._channel.send(task)
            outcome: Outcome = self._receive(task.fitter.settings.run.series_timeout, HOUSEKEEPING_SECONDS)
        except (EOFError, OSError):
            self.kill()
            raise WorkerLost(self._heartbeat.read()[1], False, _cause_of_death(self._process.returncode)) from None
        return outcome

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._heartbeat.unlink()

    def _receive(self, series_limit: float, other_limit: float) -> Any:
        last_beat, silent = None, 0.0
        pause = min(series_limit / 4, 0.25)
        while True:
            with suppress(TimeoutError):
                message = self._channel.receive(pause)
                break
            beat, series = self._heartbeat.read()
            # Pauses are counted, not clocked, so that a suspended machine does not wake up to a timeout.
            last_beat, silent = beat, (silent + pause if beat == last_beat else 0.0)
            if silent >= (other_limit if series == NO_SERIES else series_limit):
                self.kill()
                raise WorkerLost(series, True, f"made no progress for {silent:.3g} s")
        if isinstance(message, KnotwiseError):
            raise message
        return message


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    hint = ", perhaps for want of memory" if -code == signal.SIGKILL else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
