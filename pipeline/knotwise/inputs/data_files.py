"""Telling the data in a folder from the files that lie beside them."""

import re
from collections.abc import Callable

from knotwise.exceptions import InputError

_COMPRESSED = r"\.(gz|gzip|bz2|zst|zstd|snappy|lz4|br|brotli)"
_PARQUET = rf".*\.(parquet|parq|pq)({_COMPRESSED})?"
_CSV_OR_EXCEL = r".*\.(csv|tsv|tab|xlsx|xlsm|xlsb|xls|ods)(\.(gz|bz2|zst))?"
_PLAIN_TEXT = r".*\.(txt|dat|gz|bz2|zst)"
_NUMBERED = r"[^.]*\d[^.]*"
_PART = r"\d{6}_\d+(_copy_\d+)?|\d{8}_\d{6}_\d{5}_[^.]+|\d+_part_\d+|part(-[mr])?-\d+[-\da-f]*"
"""What Hive, Athena, Redshift and Hadoop call their files, which have no suffix."""
_LEFTOVER_WORDS = r"(bak|backup|old|orig|tmp|temp|partial|crdownload)\d*"
_LEFTOVER = rf".*\.{_LEFTOVER_WORDS}({_COMPRESSED})?|[^.]*\d[-_]{_LEFTOVER_WORDS}|.*~"


def without_leftovers(paths: set[str]) -> set[str]:
    """Leaves out backups and unfinished copies."""
    return paths - _named(_LEFTOVER, paths)


def data_among(paths: set[str], is_parquet: Callable[[str], bool]) -> set[str]:
    """The Parquet files; failing those, the CSV and Excel files; failing those, whatever may be text."""
    paths = without_leftovers(paths)
    # A part counts by its name alone, so that a damaged one is an error.
    parts, numbered = _named(_PART, paths), _named(_NUMBERED, paths)
    parquet = _named(_PARQUET, paths) | set(filter(is_parquet, numbered - parts))
    if parquet or any(map(is_parquet, sorted(parts))):
        return parquet | parts
    return (_named(_CSV_OR_EXCEL, paths) | parts) or _named(_PLAIN_TEXT, paths) or numbered


def refuse_compressed_copies(paths: set[str]) -> None:
    for path in sorted(_named(f".*{_COMPRESSED}", paths)):
        if (plain := path.rpartition(".")[0]) in paths:
            raise InputError(
                f"{path} lies beside {plain}, so its rows would count twice. "
                "Remove one, or set input.path to a glob that matches only one."
            )


def _named(pattern: str, paths: set[str]) -> set[str]:
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    return {path for path in paths if matches(path.rpartition("/")[2])}
