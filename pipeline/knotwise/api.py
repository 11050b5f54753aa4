"""The three calls of the Python API."""

import os
from collections.abc import Mapping
from typing import Any

from knotwise.config.loading import load_settings, settings_from_keywords
from knotwise.config.sources import from_keywords
from knotwise.exceptions import ConfigError
from knotwise.result import Result
from knotwise.store.run import open_run


def fit(data: Any, /, *, preset: str = "auto", **sections: Mapping[str, Any]) -> Result:
    """Fit a polars, pandas or Arrow frame, or one array of values, and keep the tables in memory.

    Each keyword is a section of the config, as in `model={"knots": 2}`. The numbers are those of `knotwise run` with
    the same settings. No file is written, and `KNOTWISE_` variables are ignored.
    """
    if isinstance(data, str | os.PathLike):
        raise ConfigError(f"knotwise.fit takes a frame or an array. For a file, call knotwise.run({str(data)!r}).")
    settings = settings_from_keywords({"preset": preset, **sections})
    if paths := [entry.name for entry in from_keywords(sections) if entry.name in ("input.path", "output.path")]:
        raise ConfigError(f"knotwise.fit reads and writes no files. Remove {paths[0]}, or call knotwise.run.")
    from knotwise.inputs.source import from_frame
    from knotwise.jobs.in_memory import fit_source

    return Result(fit_source(from_frame(data, settings.input), settings))


def run(config: str | os.PathLike[str], /, *, preset: str | None = None, **sections: Mapping[str, Any]) -> Result:
    """Do what `knotwise run` does with a config or a data file, and return what was published.

    Keywords act as the command's flags do: they beat the environment, which beats the file.
    """
    overrides = sections if preset is None else {"preset": preset, **sections}
    settings = load_settings(os.fspath(config), from_keywords(overrides))
    from knotwise.jobs.run import run_job

    return Result(run_job(settings).run)


def load(output: str | os.PathLike[str] = "outputs", /) -> Result:
    """Open the latest run in an output folder or URL, or the one run that `<output>/runs/<run_id>` holds."""
    return Result(open_run(os.path.expanduser(output)))  # noqa: PTH111 - a Path would mangle a URL.
