"""Which files of an output are knotwise's own. No others are ever replaced or deleted."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

from knotwise.exceptions import ConfigError
from knotwise.schema import TABLES
from knotwise.store.folder import Folder
from knotwise.store.manifest import FORMAT_VERSION, MANIFEST, RUN_ID, read_manifest
from knotwise.store.parts import PART, PLOT

REPORT = "report.html"
HISTORY_FILE = "_alert_history.arrow"
SPANS_FILE = "_spans.arrow"
_OWN = f"(?:{PART.pattern}|{PLOT.pattern})"
_MIRRORED_PART = re.compile(rf"{RUN_ID.pattern}-{_OWN}")
"""A part in an object store's `latest`. Without the run's id, the name is one that other programs use too."""
_ANY_PART = re.compile(rf"{_MIRRORED_PART.pattern}|{_OWN}")


def check_replaceable(latest: Folder) -> None:
    """Refuse a `latest` that publishing would damage, or mix with its own tables."""
    manifest = read_manifest(latest)
    if manifest is None:
        if not (_is_vacant_on_disk(latest) if latest.is_local else _is_vacant_in_store(latest)):
            raise ConfigError(f"{latest} was not written by knotwise. Move it, or choose another output.path.")
        return
    if manifest["format_version"] > FORMAT_VERSION:
        raise ConfigError(f"{latest} holds a run of a newer knotwise. Upgrade, or choose another output.path.")
    parts = (name for names in manifest["files"].values() for name in names)
    if not latest.is_local and not all(map(_MIRRORED_PART.fullmatch, parts)):
        raise ConfigError(
            f"{latest} was copied there from a disk, so its parts would stay beside the new ones. "
            "Move it, or choose another output.path."
        )


def delete_run_files(folder: Folder) -> None:
    """Delete what knotwise wrote in a run's folder, the manifest first, and the folder if that empties it."""
    for name in (MANIFEST, REPORT, HISTORY_FILE, SPANS_FILE):
        folder.delete(name)
    _delete_parts(folder, _ANY_PART)
    folder.remove_if_empty()


def delete_unpublished(latest: Folder) -> None:
    """In an object store, delete what knotwise put in `latest` for any run but the one that the manifest names."""
    manifest = read_manifest(latest)
    if manifest is None and _is_vacant_in_store(latest):
        latest.delete(REPORT)  # Before the parts, which are what marks it as ours.
    _delete_parts(latest, _MIRRORED_PART, keep=manifest["run_id"] if manifest else None)


def _is_vacant_on_disk(latest: Folder) -> bool:
    path = latest.local
    if path.is_symlink():
        return bool(RUN_ID.fullmatch(path.readlink().name))
    return not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir()))


def _is_vacant_in_store(latest: Folder) -> bool:
    """Empty, or left so by a first publication that was cut short: some parts, and after them perhaps the report."""
    paths = latest.files_below()
    others = [path for path in paths if not _MIRRORED_PART.fullmatch(path.partition("/")[2])]
    return not others or (others == [REPORT] and len(paths) > 1)


def _delete_parts(folder: Folder, names: re.Pattern[str], keep: str | None = None) -> None:
    for table in map(folder.__truediv__, folder.folders()):
        if table.is_local and table.local.is_symlink():
            continue
        doomed = [name for name in table.files() if names.fullmatch(name) and not (keep and name.startswith(keep))]
        with ThreadPoolExecutor(1 if table.is_local else 16) as pool:
            list(pool.map(table.delete, doomed))
        if doomed or table.names[-1] in TABLES:
            table.remove_if_empty()
