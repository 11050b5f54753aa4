"""Finding a text file's encoding."""

import codecs
import re

from knotwise.exceptions import InputError
from knotwise.inputs.formats.lines import Opener, open_lines

_BLOCK = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\x80-\xff]{5}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]")
"""Whole words outside ASCII, bytes that Windows-1252 leaves undefined, or UTF-8 mixed in."""


def find_encoding(name: str, open_stream: Opener) -> str:
    """A byte-order mark decides; then UTF-8, if the whole file is that; then Windows-1252, if it looks Western."""
    with open_lines(name, open_stream) as stream:
        start = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) // 4:
        if start[1::2].count(0) > 4 * start[::2].count(0):
            return "utf-16-le"
        if start[::2].count(0) > 4 * start[1::2].count(0):
            return "utf-16-be"
    if control := re.search(rb"[\x00-\x08]", start):
        line = start.count(b"\n", 0, control.start()) + 1
        raise InputError(
            f"{name} is not Parquet, Excel or delimited text: line {line} has the byte 0x{control[0].hex()}. "
            "Save it as one of these, plain or compressed with gzip, bzip2 or zstd."
        )
    if _is_utf8(name, open_stream):
        return "utf-8"
    line = 1
    with open_lines(name, open_stream) as stream:
        while block := stream.read(_BLOCK):
            if foreign := _NOT_WESTERN.search(block):
                line += block.count(b"\n", 0, foreign.start())
                raise InputError(
                    f"{name} is neither UTF-8 nor Western European text (line {line}). Save it as UTF-8, "
                    'or set input.encoding to its code page, such as "cp1250", "cp1251", "cp932" or "gbk".'
                )
            line += block.count(b"\n")
    return "cp1252"


def _is_utf8(name: str, open_stream: Opener) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with open_lines(name, open_stream) as stream:
            while block := stream.read(_BLOCK):
                decoder.decode(block)
    except UnicodeDecodeError:
        return False
    return True
