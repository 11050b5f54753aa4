"""Knowing the folder of a lakehouse table, whose Parquet files include deleted and outdated rows."""

import re
from pathlib import Path, PurePosixPath

from pyarrow import fs

from knotwise.exceptions import InputError
from knotwise.inputs.filesystems import is_network_error

_LOGS = {"/_delta_log/": "Delta Lake", "/.hoodie/": "Hudi", ".metadata.json": "Iceberg"}
_METADATA = re.compile(r"v?(\d+)(?:[-.].*)?\.metadata\.json(?:\.gz)?")


def is_delta(filesystem: fs.FileSystem, folder: str) -> bool:
    return _is_folder(filesystem, f"{folder}/_delta_log")


def iceberg_versions(filesystem: fs.FileSystem, folder: str) -> dict[str, int]:
    """The version of each metadata file, by its name. Empty for any other folder."""
    metadata = f"{folder}/metadata"
    listed = filesystem.get_file_info(fs.FileSelector(metadata)) if _is_folder(filesystem, metadata) else []
    return {info.base_name: int(match[1]) for info in listed if (match := _METADATA.fullmatch(info.base_name))}


def refuse_table_below(folder: str, below: str) -> None:
    """`below` is the rest of the path of something in the folder."""
    for mark, table_format in _LOGS.items():
        if mark in "/" + below:
            fix = "Export it as plain Parquet" if table_format == "Hudi" else "Give its own folder as input.path"
            raise InputError(
                f"{folder} holds a {table_format} table, whose files include deleted and outdated rows. {fix}."
            )


def refuse_table_above(filesystem: fs.FileSystem, paths: set[str], location: str) -> None:
    """Refuse these files and folders if any lies in a table."""
    if isinstance(filesystem, fs.LocalFileSystem):
        paths = {Path(path).resolve().as_posix() for path in paths}
    parents = {parent for path in paths for parent in PurePosixPath(path).parents}
    # A partition's folder is no table's own, and there may be thousands.
    for folder in sorted(str(parent) for parent in parents if parent.name and "=" not in parent.name):
        if table_format := _format_of(filesystem, folder):
            fix = "Export it as plain Parquet" if table_format == "Hudi" else "Give that folder as input.path"
            raise InputError(
                f"{location} lies inside the {table_format} table {folder}, whose files include deleted and outdated "
                f"rows. {fix}."
            )


def _format_of(filesystem: fs.FileSystem, folder: str) -> str | None:
    try:
        if is_delta(filesystem, folder):
            return "Delta Lake"
        if _is_folder(filesystem, f"{folder}/.hoodie"):
            return "Hudi"
        return "Iceberg" if iceberg_versions(filesystem, folder) else None
    except OSError as error:
        if is_network_error(error):
            raise
        return None  # A job may be allowed to see its own prefix alone.


def _is_folder(filesystem: fs.FileSystem, path: str) -> bool:
    return bool(filesystem.get_file_info(path).type == fs.FileType.Directory)
