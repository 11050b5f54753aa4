"""Make `latest` show a complete run, as nearly in one step as the storage allows."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from knotwise.store.folder import Folder, rename
from knotwise.store.manifest import write_manifest
from knotwise.store.ownership import REPORT, delete_run_files, delete_unpublished

_NO_LINKS = (errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def point(latest: Folder, run: Folder, manifest: dict[str, Any], scratch: Folder, *, by_link: bool) -> None:
    if latest.is_local:
        _swap(latest.local, run.local, scratch.local, by_link)
    else:
        _mirror(latest, run, manifest)


def tidy(latest: Folder, scratch: Folder) -> None:
    """Clear up after `point`, whether it finished or was interrupted."""
    if not latest.is_local:
        delete_unpublished(latest)
        return
    (scratch.local / "next-link").unlink(missing_ok=True)
    (scratch / "next").remove()
    previous = scratch / "previous"
    if not previous.local.exists():
        return
    if not os.path.lexists(latest.local):
        rename(previous.local, latest.local)
        return
    delete_run_files(previous)
    if previous.local.exists():  # It holds files that someone else put in `latest`.
        rename(previous.local, latest.local.with_name(f"{latest.local.name}-leftovers-{os.urandom(2).hex()}"))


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
        rename(latest, scratch / "previous")
    rename(replacement, latest)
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
        latest.storage.copy_file(run.path_of(*source), latest.path_of(*target))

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
