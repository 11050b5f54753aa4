"""What each command does. Each imports only what it needs, and returns its closing summary."""

import re
from argparse import Namespace
from pathlib import Path

from knotwise.config.loading import is_config, load_settings
from knotwise.config.settings import Settings
from knotwise.config.sources import from_assignments, from_keywords


def run(arguments: Namespace) -> str:
    settings = _job_settings(arguments)
    from knotwise.jobs.run import run_job

    return str(run_job(settings))


def check(arguments: Namespace) -> str:
    settings = _job_settings(arguments)
    from knotwise.jobs.check import describe

    return describe(settings)


def backtest(arguments: Namespace) -> str:
    settings = _job_settings(arguments)
    from knotwise.jobs.backtest.job import run_backtest

    return str(run_backtest(settings))


def impact(arguments: Namespace) -> str:
    settings = _job_settings(arguments)
    from knotwise.jobs.impact.job import run_impact

    return str(run_impact(settings))


def replay(arguments: Namespace) -> str:
    settings = _job_settings(arguments)
    from knotwise.jobs.replay import run_replay

    return str(run_replay(settings, arguments.nights))


def init(arguments: Namespace) -> str:
    from knotwise.jobs.init import draft_config

    return draft_config(arguments.target, from_assignments(arguments.set))


def compile_kernels(arguments: Namespace) -> str:
    from knotwise.jobs.compile import fill_cache

    return fill_cache(None if arguments.target is None else load_settings(arguments.target, []))


def plot(arguments: Namespace) -> str:
    from knotwise.api import load
    from knotwise.views.files import default_name, image_format, save_figure

    path = arguments.out or default_name(arguments.series)
    image_format(path)
    output = arguments.target
    if is_config(output) or Path(output).is_file():
        output = load_settings(output, from_assignments(arguments.set)).output.path
    options = {name: vars(arguments)[name] for name in ("draws", "grid", "components", "as_of")}
    save_figure(load(output).plot(*arguments.series, **options), path)
    return f"Wrote {path}"


def simulate(arguments: Namespace) -> str:
    from knotwise.simulation import write_panel

    truth = write_panel(arguments.file, arguments.series, arguments.length, arguments.seed, arguments.scenario)
    return f"Wrote {arguments.series:,} series of {arguments.length:,} points to {arguments.file}\nTrue knots: {truth}"


COMMANDS = {each.__name__: each for each in (run, check, backtest, impact, replay, init, plot, simulate)}
COMMANDS["compile"] = compile_kernels


def _job_settings(arguments: Namespace) -> Settings:
    flags = {f"input.{name}": _columns(given) for name in ("id", "time", "value") if (given := vars(arguments)[name])}
    if arguments.out is not None:
        flags["output.path"] = arguments.out
    overrides = [*from_assignments(arguments.set), *from_keywords(flags, "the command line")]
    return load_settings(arguments.target, overrides)


def _columns(flags: list[str]) -> str | list[str]:
    """`--id a --id b` and `--id a,b` name two columns. A comma before a space is part of a name: `GDP, real`."""
    names = [name for flag in flags if flag != "[]" for name in re.split(r",(?! )", flag) if name]
    return names[0] if len(names) == 1 else names
