"""Make `latest` show a complete run, as nearly in one step as the storage allows."""

import errno
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from knotwise.batch.folder import Folder
from knotwise.batch.manifest import MANIFEST, RUN_ID, read_manifest, write_manifest
from knotwise.batch.parts import PART
from knotwise.tables.schemas import TABLES

REPORT = "report.html"
HISTORY_FILE = "_alert_history.arrow"
_OURS = re.compile(rf"({RUN_ID.pattern}-)?{PART.pattern}")
_NO_LINKS = (errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def point(latest: Folder, run: Folder, manifest: dict[str, Any], scratch: Folder, *, by_link: bool) -> None:
    if latest.is_local:
        _swap(latest.local, run.local, scratch.local, by_link)
    else:
        _mirror(latest, run, manifest)


def tidy(latest: Folder, scratch: Folder) -> None:
    """Clear up after `point`, whether it finished or was interrupted."""
    if not latest.is_local:
        current = read_manifest(latest)
        delete_parts(latest, keep=current["run_id"] if current else None)
        return
    (scratch.local / "next-link").unlink(missing_ok=True)
    (scratch / "next").remove()
    previous = scratch / "previous"
    if not previous.local.exists():
        return
    if not os.path.lexists(latest.local):
        previous.local.rename(latest.local)
        return
    delete_run_files(previous)
    if previous.local.exists():  # It holds files that someone else put in `latest`.
        previous.local.rename(latest.local.with_name(f"{latest.local.name}-leftovers-{os.urandom(2).hex()}"))


def delete_run_files(folder: Folder) -> None:
    """Delete what knotwise wrote in a run's folder, the manifest first, and the folder if that empties it."""
    for name in (MANIFEST, REPORT, HISTORY_FILE):
        folder.delete(name)
    delete_parts(folder)
    folder.remove_if_empty()


def delete_parts(folder: Folder, keep: str | None = None) -> None:
    for table in map(folder.__truediv__, folder.folders()):
        if table.is_local and table.local.is_symlink():
            continue
        doomed = [name for name in table.files() if _OURS.fullmatch(name) and not (keep and name.startswith(keep))]
        with ThreadPoolExecutor(1 if table.is_local else 16) as pool:
            list(pool.map(table.delete, doomed))
        if doomed or table.names[-1] in TABLES:
            table.remove_if_empty()


def _swap(latest: Path, run: Path, scratch: Path, by_link: bool) -> None:
    """Replace a symbolic link. Without links, rename two folders, between which `latest` is absent but never mixed."""
    replacement = scratch / "next-link"
    if not (by_link and _made_link(replacement, os.path.relpath(run, latest.parent))):
        replacement = scratch / "next"
        shutil.copytree(run, replacement, copy_function=_link_or_copy)
        for folder, _, names in os.walk(replacement):
            Folder.at(folder).sync(*names)
    if latest.is_symlink() and (os.name == "nt" or not replacement.is_symlink()):
        latest.unlink()
    elif latest.exists() and not latest.is_symlink():
        latest.rename(scratch / "previous")
    replacement.replace(latest)
    Folder.at(latest.parent).sync()


def _made_link(link: Path, target: str) -> bool:
    try:
        link.symlink_to(target, target_is_directory=True)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        return False
    return True


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _mirror(latest: Folder, run: Folder, manifest: dict[str, Any]) -> None:
    """An object store renames nothing. Add the new parts beside the old, then switch the manifest in one write.

    So the run that the manifest names is always there whole. `tidy` then takes the old parts away.
    """

    def copy(source: tuple[str, ...], target: tuple[str, ...]) -> None:
        latest.filesystem.copy_file(run.path_of(*source), latest.path_of(*target))

    prefix = f"{manifest['run_id']}-"
    parts = [(table, name) for table, names in manifest["files"].items() for name in names]
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(copy, parts, [(table, prefix + name) for table, name in parts]))
    if run.holds(REPORT):
        copy((REPORT,), (REPORT,))
    else:
        latest.delete(REPORT)
    files = {table: [prefix + name for name in names] for table, names in manifest["files"].items()}
    write_manifest(latest, manifest | {"files": files})
