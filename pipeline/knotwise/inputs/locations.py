"""From a path, folder, glob or URL to the files that it names."""

import fnmatch
import re
from collections.abc import Iterator
from functools import cache, partial

import pyarrow as pa
from pyarrow import fs

from knotwise.exceptions import InputError, RunError
from knotwise.inputs.data_files import data_among, refuse_compressed_copies, without_leftovers
from knotwise.inputs.databases.table_folders import refuse_table_above, refuse_table_below
from knotwise.inputs.filesystems import NETWORK_ADVICE, RetryingFile, filesystem_for, is_network_error
from knotwise.inputs.formats.files import REQUEST_BYTES, Copies, File

_RESULTS = re.compile(r"/(latest|runs|backtest|impact|replay)(?=/)")


def find_files(location: str) -> tuple[list[File], list[str]]:
    """The data files in the order of their names, and the names of the other files in their folders."""
    try:
        filesystem, path = filesystem_for(location)
        named = filesystem.get_file_info(path)
        found = [named] if named.type != fs.FileType.NotFound else list(_matches(filesystem, path))
        matched = {info.path for info in found if info.is_file}
        inside = [each for info in found if not info.is_file for each in _visible_files(filesystem, info.path)]
        listed = {info.path for info in inside}
        results = _results_among(filesystem, matched | listed, path)
        paths = (without_leftovers(matched) if path.endswith("*") else matched) - results
        paths |= data_among(listed - results, partial(_is_parquet, filesystem))
        if not named.is_file and any(each.endswith(".parquet") for each in paths):
            refuse_table_above(filesystem, {info.path for info in found}, location)
    except (OSError, pa.ArrowException) as error:
        if is_network_error(error):
            raise RunError(f"Cannot read {location}: {error}. {NETWORK_ADVICE}") from None
        raise InputError(f"Cannot read {location}: {error}") from None
    except UnicodeError:
        raise InputError(f"The name of a file in {location} is not UTF-8. Rename it.") from None
    if not paths:
        fault = "holds no Parquet, CSV or Excel file" if found else "does not exist, and matches no file"
        raise InputError(f"{location} {fault}. Check input.path.")
    refuse_compressed_copies(paths)
    prefix = "" if isinstance(filesystem, fs.LocalFileSystem) else location.partition("://")[0] + "://"
    files = [File(filesystem, path, prefix + path) for path in sorted(paths, key=_natural_order)]
    if prefix:
        copies, sizes = Copies(), {info.path: info.size for info in (*found, *inside)}
        for file in files:
            if sizes[file.path] <= REQUEST_BYTES:
                copies.add(file)
    return files, sorted(prefix + path for path in (matched | listed) - paths - results)


def _results_among(filesystem: fs.FileSystem, paths: set[str], pattern: str) -> set[str]:
    """The files that knotwise wrote to an output folder inside the input, unless the pattern names them."""
    start = len(re.sub(r"/[^/]*[*?[].*", "", pattern))

    @cache
    def is_output(folder: str) -> bool:
        return bool(filesystem.get_file_info(f"{folder}/.knotwise").type == fs.FileType.Directory)

    return {path for path in paths if any(is_output(path[: part.start()]) for part in _RESULTS.finditer(path, start))}


def _is_parquet(filesystem: fs.FileSystem, path: str) -> bool:
    with filesystem.open_input_file(path) as file:
        return RetryingFile(file).read(4) == b"PAR1"


def _natural_order(path: str) -> tuple[str, str]:
    """Puts part-2 before part-10, which matters to `duplicates = "last"`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path), path


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name) or name.endswith("$folder$")


def _visible_files(filesystem: fs.FileSystem, folder: str) -> Iterator[fs.FileInfo]:
    for info in filesystem.get_file_info(fs.FileSelector(folder, recursive=True)):
        below = info.path.removeprefix(folder)
        refuse_table_below(folder, below)
        if info.is_file and not any(map(_is_hidden, below.split("/"))):
            yield info


def _matches(filesystem: fs.FileSystem, pattern: str) -> Iterator[fs.FileInfo]:
    segments = pattern.split("/")
    fixed = next((index for index, segment in enumerate(segments) if re.search(r"[*?[]", segment)), None)
    if fixed is not None:
        yield from _descend(filesystem, "/".join(segments[:fixed]) or "/", segments[fixed:])


def _descend(filesystem: fs.FileSystem, folder: str, segments: list[str]) -> Iterator[fs.FileInfo]:
    segment, rest = segments[0], segments[1:]
    if segment == "**":
        if not rest:
            yield filesystem.get_file_info(folder)
            return
        yield from _descend(filesystem, folder, rest)
    for info in filesystem.get_file_info(fs.FileSelector(folder, allow_not_found=True)):
        hidden = _is_hidden(info.base_name) or info.base_name.endswith(".crc")
        if (hidden and segment[0] in "*?") or not fnmatch.fnmatchcase(info.base_name, segment):
            continue
        if not rest:
            yield info
        elif info.type == fs.FileType.Directory:
            yield from _descend(filesystem, info.path, segments if segment == "**" else rest)
