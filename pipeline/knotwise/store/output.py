"""The output folder: where a run is built, how it is published, and what is cleared away.

    latest                          the newest complete run
    runs/<run_id>/                  complete runs
    .knotwise/latest/<run_id>/      a run's commit records and, on a disk, its tables until they are complete
    backtest/                       the newest backtest, built in the same way under .knotwise/backtest/
    impact/                         the newest measurement of interventions, likewise

All that is under `.knotwise` is ours. Elsewhere, only files with our own names in our own runs are ever deleted.
"""

import errno
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal

from knotwise.exceptions import ConfigError, RunError
from knotwise.inputs.filesystems import NETWORK_ADVICE, is_network_error, without_secrets
from knotwise.store.checkpoint import Checkpoint
from knotwise.store.folder import Folder, rename
from knotwise.store.lock import locked
from knotwise.store.manifest import RUN_ID, read_manifest, write_manifest
from knotwise.store.ownership import check_replaceable, delete_run_files
from knotwise.store.parts import PART
from knotwise.store.pointer import point, tidy

_WRONG_PATH = (errno.EACCES, errno.EPERM, errno.ENOENT, errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.ELOOP)
"""Any other error, such as a full, failing or read-only disk, is no fault of the config."""

log = logging.getLogger("knotwise")


class Output:
    def __init__(self, path: str, job: Literal["backtest", "impact"] | None = None) -> None:
        """Without `job`, the output of `knotwise run`."""
        self.root = Folder.at(path)
        name = job or "latest"
        self._is_linked = job is None
        self.latest = self.root / name
        self.state = self.root / ".knotwise" / name
        self.runs = self.state / "runs" if job else self.root / "runs"
        self._check_lock: Callable[[], None] = lambda: None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the lock, with what dead runs left put in order. Errors of storage leave as a `RunError`."""
        with ExitStack() as stack:
            try:
                if self.root.is_local:
                    self.state.local.mkdir(parents=True, exist_ok=True)
                self._check_lock = stack.enter_context(locked(self.state, self.root))
            except OSError as error:
                kind = ConfigError if error.errno in _WRONG_PATH and self.root.is_local else RunError
                raise kind(self._complaint(error, "Check output.path and its permissions.")) from None
            try:
                check_replaceable(self.latest)
                tidy(self.latest, self.state)
                yield
            except OSError as error:
                raise RunError(self._complaint(error, "Check the space and the permissions.")) from error

    def latest_run(self) -> str | None:
        manifest = read_manifest(self.latest)
        return manifest["run_id"] if manifest else None

    def begin(self, run_id: str, cache_key: str) -> Checkpoint:
        (self.state / run_id).write("started", b"")
        return self._checkpoint(run_id, cache_key)

    def earlier_checkpoints(self, cache_key: str, incremental: bool) -> list[Checkpoint]:
        """Where to look for finished series. Of the interrupted runs, the newest and the furthest on are kept."""
        latest = self.latest_run()
        checkpoints = {run_id: self._checkpoint(run_id, cache_key) for run_id in self._known() if run_id != latest}
        unfinished = [run_id for run_id in checkpoints if not self._is_complete(run_id)]
        done = {run_id: count for run_id in unfinished if (count := len(checkpoints[run_id].commit_records.files()))}
        kept = dict.fromkeys([max(done), max(done, key=done.__getitem__)] if done else [])
        for run_id in unfinished:
            if run_id not in kept:
                self._discard(run_id)
        # A run that died between completing and publishing is as good as finished.
        unpublished = [run_id for run_id in checkpoints if run_id not in unfinished and run_id > (latest or "")]
        published = [self._checkpoint(latest, cache_key)] if latest and incremental else []
        return [checkpoints[run_id] for run_id in [*kept, *unpublished[-1:]]] + published

    def publish(self, checkpoint: Checkpoint, manifest: dict[str, Any]) -> Folder:
        """Complete the run and make it the latest. Returns its lasting folder."""
        run = self.runs / str(manifest["run_id"])
        for table in checkpoint.tables.folders():
            self._drop_strays(checkpoint.tables / table, manifest["files"].get(table, []))
        self._check_lock()
        write_manifest(checkpoint.tables, manifest)
        if self.root.is_local:
            self.runs.local.mkdir(exist_ok=True)
            rename(checkpoint.tables.local, run.local)
            self.runs.sync()
        try:
            point(self.latest, run, manifest, self.state, by_link=self._is_linked)
        except OSError:
            tidy(self.latest, self.state)
            raise
        return run

    def prune(self, keep: int) -> None:
        """Delete all but the newest runs. The run is published by now, so a failure here is only a warning."""
        try:
            tidy(self.latest, self.state)
            latest = self.latest_run()
            complete = [run_id for run_id in reversed(self.runs.folders()) if self._is_complete(run_id)]
            kept = [latest, *(run_id for run_id in complete if run_id != latest)][:keep]
            for run_id in sorted({*complete, *self._known()}):
                if run_id not in kept:
                    self._discard(run_id)
                elif run_id != latest:
                    (self.state / run_id).remove()
                else:
                    (self.state / run_id / "input").remove()
        except OSError as error:
            log.warning(f"The run is published, but old files in {self.root} could not be deleted: {error}")

    def _complaint(self, error: OSError, advice: str) -> str:
        advice = NETWORK_ADVICE if is_network_error(error) else advice
        return without_secrets(f"Cannot write to {self.root}: {error}. {advice}")

    def _checkpoint(self, run_id: str, cache_key: str) -> Checkpoint:
        in_place = not self.root.is_local or self.runs.holds(run_id)
        return Checkpoint(
            self.runs / run_id if in_place else self.state / run_id / "tables", self.state / run_id, cache_key
        )

    def _known(self) -> list[str]:
        return [name for name in self.state.folders() if RUN_ID.fullmatch(name)]

    def _is_complete(self, run_id: str) -> bool:
        manifest = read_manifest(self.runs / run_id) if RUN_ID.fullmatch(run_id) else None
        return manifest is not None and manifest["run_id"] == run_id

    def _discard(self, run_id: str) -> None:
        """The run's state goes last, so that if this is interrupted, the next run knows the remains for ours.

        Its commit records go first, so that none outlives the rows that it vouches for.
        """
        (self.state / run_id / "commits").remove()
        if self.runs.holds(run_id):
            (self.state / run_id).write("started", b"")
            delete_run_files(self.runs / run_id)
        (self.state / run_id).remove()

    def _drop_strays(self, table: Folder, names: list[str]) -> None:
        """A killed worker may leave a draft, or a part of a table in which its chunk ended up with no rows."""
        found = set(table.files())
        for name in found - set(names):
            if PART.fullmatch(name) or name.endswith(".draft"):
                table.delete(name)
        if missing := set(names) - found:
            raise RunError(f"{min(missing)} has vanished from {table}. Leave the folder alone while a run is going.")
