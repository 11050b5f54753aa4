"""The calls of the Python API."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from knotwise.config.loading import load_settings, settings_from_keywords
from knotwise.config.sources import from_keywords
from knotwise.exceptions import ConfigError
from knotwise.result import Result
from knotwise.store.run import open_run

if TYPE_CHECKING:
    from knotwise.impact_result import Impact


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


def impact(
    data: Any, /, interventions: Any = None, *, preset: str | None = None, **sections: Mapping[str, Any]
) -> "Impact":
    """Measure what interventions did. `interventions` is a frame or a path, and stands for `impact.interventions`.

    With a frame as `data`, the keywords are those of `fit`, and nothing is written unless they give `output.path`. With
    a config or a data file they are those of `run`, and this does what `knotwise impact` does.
    """
    own = dict(sections.pop("impact", {}))
    in_section = own.pop("interventions", None)
    interventions = in_section if interventions is None else interventions
    if isinstance(interventions, str | os.PathLike):
        own["interventions"], interventions = interventions, None
    keywords = {**({} if preset is None else {"preset": preset}), **sections, "impact": own}
    given = {entry.name for entry in from_keywords(keywords)}
    if is_file := isinstance(data, str | os.PathLike):
        settings = load_settings(os.fspath(data), from_keywords(keywords))
    elif "input.path" in given:
        raise ConfigError("knotwise.impact was given both a frame and input.path. Remove one.")
    else:
        settings = settings_from_keywords(keywords)
    from knotwise.impact_result import Impact
    from knotwise.jobs.impact.job import run_impact

    return Impact(
        run_impact(settings, None if is_file else data, interventions, write=is_file or "output.path" in given)
    )


def load(output: str | os.PathLike[str] = "outputs", /) -> Result:
    """Open the latest run in an output folder or URL, or the one run that `<output>/runs/<run_id>` holds."""
    return Result(open_run(os.path.expanduser(output)))  # noqa: PTH111 - a Path would mangle a URL.
