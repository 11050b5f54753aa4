"""Merge the sources by precedence and validate the result."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from knotwise.config import sources
from knotwise.config.faults import explain, fault_of
from knotwise.config.settings import Settings
from knotwise.config.sources import Entry
from knotwise.exceptions import ConfigError

# Configs in other languages are listed so that they are refused as configs, not as data.
_CONFIG_SUFFIXES = (".toml", ".conf", ".cfg", ".ini", ".yaml", ".yml")
MOST_PATH_VALUES = 50_000_000
"""Draws times horizon. A worker holds all of a series' paths at once, which takes about 2 GB at this many."""


def is_config(target: str) -> bool:
    return target.lower().endswith(_CONFIG_SUFFIXES)


def load_settings(target: str, overrides: Iterable[Entry] = ()) -> Settings:
    """The settings of a job on a config or a data file. Overrides beat the environment, which beats the file."""
    if is_config(target):
        entries = [*sources.from_file(Path(target)), *sources.from_environment()]
    else:
        entries = [
            *sources.from_keywords({"output": {"path": Settings().output.path}}),
            *sources.from_environment(),
            *sources.from_keywords({"input": {"path": target}}),
        ]
    settings = _validate([*entries, *overrides])
    if settings.input.path is None:
        raise ConfigError(f'input.path is missing from {target}. Add an [input] section with path = "your.parquet".')
    return settings


def settings_from_keywords(keywords: Mapping[str, Any]) -> Settings:
    """Settings that depend on nothing else: no file is read, and no environment variable."""
    return _validate(sources.from_keywords(keywords))


def _validate(entries: Iterable[Entry]) -> Settings:
    """Later entries win. Every fault is reported at once."""
    faults: list[str] = []
    usable: dict[str, Entry] = {}
    for entry in {entry.name: entry for entry in entries}.values():
        if fault := fault_of(entry):
            faults.append(fault)
        else:
            usable[entry.name] = entry
    nested: dict[str, Any] = {}
    for name, entry in usable.items():
        section, _, key = name.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[key] = entry.value
    try:
        settings = Settings.model_validate(nested)
    except ValidationError as error:
        raise ConfigError("\n".join([*faults, *explain(error, usable)])) from None
    # These are no rules of the sections, which must also take the settings that any stored run was published with.
    if settings.run.scheduler is not None and settings.run.backend != "dask":
        faults.append(
            f'run.scheduler is set (in {usable["run.scheduler"].origin}), but run.backend is "local", which uses no '
            'cluster. Set run.backend = "dask", or remove run.scheduler.'
        )
    draws, horizon = settings.sampling.draws, settings.forecast.horizon
    if draws * horizon > MOST_PATH_VALUES:
        faults.append(
            f"sampling.draws = {draws:,} with forecast.horizon = {horizon:,} would hold {draws * horizon:,} forecast "
            f"values for each series, above the limit of {MOST_PATH_VALUES:,}. Lower the horizon, or the draws to "
            f"{MOST_PATH_VALUES // horizon:,}."
        )
    if faults:
        raise ConfigError("\n".join(faults))
    return settings
