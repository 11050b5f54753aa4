"""`knotwise init`: a commented config for some data, which is tried on them before it is printed."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from knotwise.config.faults import as_toml
from knotwise.config.loading import is_config, load_settings
from knotwise.config.settings import Settings
from knotwise.config.sources import Entry, from_keywords, variable_name
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.databases.addresses import without_password
from knotwise.inputs.guessing.roles import guess_input
from knotwise.inputs.source import open_source

_USUAL = {
    "input.path": "",
    "input.table": "",
    "input.query": "",
    "input.header_row": "The rows above it are titles.",
    "input.layout": "A row per series, with the times across the header.",
    "input.id": "What names a series: a column, several, or [] for a single series.",
    "input.time": "A column, or its parts.",
    "input.value": "With several columns, each is a series.",
    "input.duplicates": 'Check this: some series have several rows for one time. Or "sum", "mean", "error".',
    "input.replace": "Check this: a value below a limit is put at half the limit.",
    "input.missing_values": "Check this: these texts stand among the numbers.",
    "input.unreadable": "Check this: many texts stand among the numbers.",
    "model.knots": "Or a number of bends to find: 0, 1, 2, ...",
    "model.seasonality": 'Or "none", or periods in steps: [7, 365.25].',
    "forecast.horizon": "Steps past each series' last observation.",
    "checks.on_failure": 'A load that looks broken beside the last good one is not published. Or "warn".',
    "output.path": "Dashboards read latest/<table>/ in this folder. A relative path starts at this file.",
}
"""The order of the keys, and their comments."""
_ALWAYS = ("model.knots", "model.seasonality", "forecast.horizon")
_SUGGESTIONS = {
    "input.absent": '"zero"  # If a period without a row had no sales or events.',
    "input.regressors": '["price"]  # Columns that help to explain the value.',
    "model.holidays": '"US"  # For daily or hourly data.',
    "checks.max_age": '"2d"  # The data must reach this near to now.',
    "output.database": '"results.duckdb"  # Load each run into a database too.',
}
_SECRETS = ("alerts.webhook",)


def draft_config(target: str, overrides: Iterable[Entry]) -> str:
    if is_config(target):
        raise ConfigError(f"{target} is a config. Give init the data: a file, a folder, a table or a database.")
    given = list(overrides)
    try:
        guess = guess_input(load_settings(target, given).input)
        entries = [*from_keywords({"input": guess.keys}, "the guess"), *given]
        settings = load_settings(target, entries)
        source = open_source(settings.input)
        count = sum(batch.height for batch in source.batches())
    except InputError as error:
        names_a_key = re.search(r"(?<!--)\b[Ss]et input\.(?!path)", str(error))
        raise InputError(str(error) + " init takes a key as --set KEY=VALUE." * bool(names_a_key)) from None

    usual = {name: getattr(getattr(settings, name.split(".")[0]), name.split(".")[1]) for name in _ALWAYS}
    keys = usual | {"checks.on_failure": "refuse", "output.path": Settings().output.path}
    keys |= {entry.name: entry.value for entry in entries}
    keys["input.path"] = settings.input.path
    lines = [
        "# The columns are guessed, so read them over. Save this as knotwise.toml, and then:",
        "#   knotwise check knotwise.toml",
        "#   knotwise run knotwise.toml",
        f"# It was tried on the data, and read {count:,} values.",
    ]
    for section in ("", *(name for name in Settings.model_fields if name != "preset")):
        if own := list(_section(section, keys)):
            lines += ["", *[f"[{section}]"] * bool(section), *own]
        if section == "input" and guess.unused:
            lines.append(f"# Columns that are not used: {_toml(guess.unused[:30])}")
    return "\n".join(lines)


def _section(section: str, keys: dict[str, Any]) -> Iterator[str]:
    for name in _USUAL | keys | _SUGGESTIONS:
        own, _, key = name.rpartition(".")
        if own != section:
            continue
        if name in _SECRETS:
            yield f"# {key} is a secret. Give it in {variable_name(name)}."
        elif keys.get(name) is not None:
            value, comment = keys[name], _USUAL.get(name)
            if isinstance(value, str) and (public := without_password(value)) != value:
                is_postgres = re.match("(?i)postgres", value)
                place = "PGPASSWORD or ~/.pgpass" if is_postgres else f"{variable_name(name)}, with the whole URL"
                value, comment = public, f"The password is left out. Give it in {place}."
            yield f"{key} = {_toml(value)}" + f"  # {comment}" * bool(comment)
        elif name in _SUGGESTIONS:
            yield f"# {key} = {_SUGGESTIONS[name]}"


def _toml(value: Any) -> str:
    return as_toml(value).replace("\x7f", "\\u007f")
