"""Where settings come from: a TOML file, the environment, flags and Python keywords."""

import codecs
import difflib
import glob
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, TomlConfigSettingsSource

from knotwise.config.keys import SECTIONS, catalogue
from knotwise.config.settings import Settings
from knotwise.config.spelling import flatten, from_text, literal, tidy
from knotwise.exceptions import ConfigError

_PREFIX = "knotwise_"
_PATHS = (
    "input.path",
    "output.path",
    "output.database",
    "model.events",
    "alerts.mute",
    "impact.interventions",
    "periods.targets",
)
_URL = re.compile(r"(?<=://)\S+")
"""It may hold a password or a token."""
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BACKSLASHES = "In double quotes a backslash starts an escape: write a Windows path in 'single quotes', or with /."


class Entry(NamedTuple):
    name: str
    value: Any
    origin: str
    """Where it was given, for messages."""


def from_file(path: Path) -> Iterator[Entry]:
    """A config's entries. Its paths, the default output folder included, are relative to the file."""
    if not path.is_file():
        raise ConfigError(f"There is no config file {path.absolute()}. Check the path and the working folder.")
    folder = path.parent.resolve()
    yield _entry("output.path", Settings().output.path, str(path), folder)
    seen: set[str] = set()
    for name, value in flatten(_Toml(_Layout, path)()):
        if name in seen:
            raise ConfigError(f"{name} is given twice, in different spellings (in {path}). Remove one.")
        if name in _PATHS and isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
            raise ConfigError(f"{name} holds a control character: {value!r} (in {path}). {_BACKSLASHES}")
        seen.add(name)
        yield _entry(name, value, str(path), folder)


def from_environment() -> Iterator[Entry]:
    """The `KNOTWISE_SECTION__KEY` variables, with those that look like a misspelling of one."""
    source = _Environment(_Layout)
    given = dict(flatten(source()))
    variables = [name.replace(".", "__") for name in catalogue()]
    for variable, text in source.env_vars.items():
        name = variable.removeprefix(_PREFIX)
        if name == variable or text is None or name.partition("__")[0] in Settings.model_fields:
            continue
        # Others share the prefix: Kubernetes sets KNOTWISE_PORT for a service of that name.
        if "__" in name or difflib.get_close_matches(name, variables, cutoff=0.9):
            given[name.replace("__", ".")] = text
    for name, value in given.items():
        yield _typed(name, value, f"the environment variable {variable_name(name)}")


def variable_name(key: str) -> str:
    return (_PREFIX + key.replace(".", "__")).upper()


def from_assignments(assignments: Iterable[str]) -> Iterator[Entry]:
    """The command line's `section.key=value` texts."""
    for assignment in assignments:
        written, equals, text = assignment.partition("=")
        if not equals:
            raise ConfigError(f"--set {assignment} has no value. Write it as in --set model.knots=2.")
        for name, value in flatten({written: text}):
            yield _typed(name, value, "the command line")


def from_keywords(keywords: Mapping[str, Any], origin: str = "the arguments") -> Iterator[Entry]:
    for name, value in flatten(keywords):
        yield _entry(name, value, origin, Path())


def _typed(name: str, value: Any, origin: str) -> Entry:
    if isinstance(value, str) and name in catalogue():
        value = from_text(value, catalogue()[name])
    return _entry(name, value, origin, Path())


def _entry(name: str, value: Any, origin: str, folder: Path) -> Entry:
    if name in catalogue():
        value = tidy(value, catalogue()[name])
    if name in _PATHS and isinstance(value, str):
        if not value.strip():
            raise ConfigError(f"{name} is empty (in {origin}). Give a path or a URL.")
        value = _anchor(value, folder, may_be_glob=not name.startswith("output."))
        if not _is_encodable(value):
            raise ConfigError(
                f"{name} is {value!a} (in {origin}), which is not UTF-8 to this Python. "
                "Set PYTHONUTF8=1 or a UTF-8 locale; if that is so already, rename the file or folder."
            )
    return Entry(name, value, origin)


def _anchor(location: str, folder: Path, may_be_glob: bool) -> str:
    """An absolute path, so that it means the same to every worker. URLs stay as they are."""
    if "://" in location:
        return location
    location = os.path.expanduser(location)  # noqa: PTH111 - Path's raises where the user is unknown.
    base = str(folder.absolute())
    if may_be_glob and glob.escape(location) != location and not os.path.lexists(Path(base, location)):
        base = glob.escape(base)
    return os.path.normpath(Path(base, location))


def _is_encodable(path: str) -> bool:
    """pyarrow spells a path in UTF-8 and Python in the locale's encoding, so the two must agree."""
    try:
        return path.encode() == os.fsencode(path)
    except UnicodeError:
        return False


class _Layout(BaseSettings, Settings):
    """Tells pydantic-settings which variables to look for. It is never built: `Settings` ignores the environment."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True)


class _Environment(EnvSettingsSource):
    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """Decode whole sections only. A key's text is left for `from_text`, which flags go through too."""
        return literal(value) if field_name in SECTIONS else value


class _Toml(TomlConfigSettingsSource):
    def _read_file(self, file_path: Any) -> dict[str, Any]:
        text = re.sub(r"\r+\n?", "\n", _read_text(file_path))
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise ConfigError(f"{file_path} is not valid TOML: {error}.{_syntax_advice(text, str(error))}") from None


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
        encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
        text = content.decode(encoding).lstrip("\ufeff")
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"Line {line} of {path} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ConfigError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    return text


def _syntax_advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if "\\" in line:
        advice = _BACKSLASHES
    elif re.search("[“”‘’\u00a0]", line):
        advice = "Replace the curly quotes or non-breaking spaces with plain ones."
    elif "overwrite" in complaint or "twice" in complaint:
        advice = "Give each section and key once."
    else:
        advice = 'Write key = value, with text in "quotes", and true and false in lower case.'
    return f"\n    {_URL.sub('…', line.strip())[:200]}\n{advice}"
