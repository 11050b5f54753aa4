"""The command line: its arguments, and the one place where errors become exit statuses."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from knotwise import __version__
from knotwise.exceptions import ConfigError, InputError, RunError

SUCCESS, RUN_FAILED, WRONG_REQUEST = 0, 1, 2

_STATUSES = "exit status: 0, done; 1, the run or its load into a database failed; 2, the config or the input is wrong"

log = logging.getLogger("knotwise")


def main(
    argv: Sequence[str] | None = None, around: Callable[[str], AbstractContextManager[object]] = nullcontext
) -> int:
    """`around` is given the command's name, and encloses its work and its imports. `--help` needs neither."""
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # An id outside cron's locale must not fail a finished run.
    handler = logging.StreamHandler()
    handler.setFormatter(
        logging.Formatter("%(message)s" if sys.stderr.isatty() else "%(asctime)s %(message)s", "%F %T")
    )
    log.addHandler(handler)
    log.setLevel(arguments.log_level)
    try:
        with around(arguments.command):
            from knotwise import commands

            _print_summary(commands.COMMANDS[arguments.command](arguments))
    except (ConfigError, InputError) as error:
        return _fail(str(error), WRONG_REQUEST)
    except (RunError, OSError) as error:
        return _fail(str(error), RUN_FAILED)
    except KeyboardInterrupt:
        return _fail("Interrupted.", RUN_FAILED)
    except SystemExit:
        raise
    except BaseException as error:  # Not `Exception`: a panic in polars is none.
        return _fail(f"Unexpected {type(error).__name__}: {error}. Add --verbose to see where.", RUN_FAILED)
    finally:
        log.removeHandler(handler)
    return SUCCESS


def _fail(message: str, status: int) -> int:
    log.debug("The error arose here:", exc_info=True)
    print(f"knotwise: error: {message}", file=sys.stderr)
    return status


def _print_summary(summary: str) -> None:
    """The work is done by now, so a closed pipe or a full log disk does not change the exit status."""
    try:
        print(summary, flush=True)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            log.warning("The summary could not be printed: %s", error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="knotwise",
        description="Find where the trends of many time series bent, how sure that is, and where they go next.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"knotwise {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=purpose, description=purpose, epilog=_STATUSES, allow_abbrev=False)
        for flags, chosen, effect in (
            (("-q", "--quiet"), logging.WARNING, "log only warnings"),
            (("-v", "--verbose"), logging.DEBUG, "log details, and the traceback of an error"),
        ):
            own.add_argument(*flags, dest="log_level", action="store_const", const=chosen, help=effect)
        own.set_defaults(log_level=logging.INFO)
        return own

    _add_job_arguments(command("run", "read the panel, fit every series and publish the tables"))
    _add_job_arguments(command("check", "say how the config and the input are understood; fit nothing"))
    _add_job_arguments(command("backtest", "score forecasts made from earlier origins"))
    _add_job_arguments(command("impact", "measure what the interventions of impact.interventions did"))
    _add_replay_arguments(command("replay", "list the alerts that each of the last nights would have had"))
    _add_plot_arguments(command("plot", "draw one series of the latest run"))
    _add_simulate_arguments(command("simulate", "write a synthetic panel, with its true knots beside it"))
    _add_init_arguments(command("init", "print a commented config for some data, with the columns guessed"))
    _add_compile_arguments(command("compile", "fill the kernel cache, for an image or a cluster"))
    return parser


def _add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="CONFIG|DATA", help="a .toml config, or data to read with default settings")
    for name, meaning in (
        ("id", "names a series ('' for one series)"),
        ("time", "holds times"),
        ("value", "is fitted"),
    ):
        parser.add_argument(
            f"--{name}", action="append", metavar="COLUMN", help=f"the column that {meaning}; repeat for several"
        )
    parser.add_argument("--out", metavar="FOLDER", help="where the results go (output.path)")
    _add_assignments(parser)


def _add_replay_arguments(parser: argparse.ArgumentParser) -> None:
    _add_job_arguments(parser)
    parser.add_argument("--nights", type=int, default=30, metavar="N", help="how many of the last steps (30)")


def _add_init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="DATA", help="anything that input.path can name")
    _add_assignments(parser)


def _add_compile_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", metavar="CONFIG", help="compile only what this config needs")


def _add_assignments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="set any key, as in model.knots=2; repeatable"
    )


def _add_plot_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="CONFIG", help="the run's config, or its output folder")
    parser.add_argument("series", nargs="*", metavar="SERIES", help="the series' id: an argument for each id column")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .png, .svg or .pdf; by default, named after the id")
    parser.add_argument(
        "--draws", type=int, nargs="?", const=50, default=0, metavar="N", help="overlay N posterior trends (50)"
    )
    parser.add_argument("--components", action="store_true", help="draw the trend, each season and the effects apart")
    parser.add_argument("--as-of", metavar="TIME", help="draw it as that night saw it, fitted on the data up to then")
    parser.add_argument("--grid", action="store_true", help="add RSS and the posterior over one or two textbook knots")
    _add_assignments(parser)


def _add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the .parquet file to write")
    parser.add_argument("--series", type=int, default=100, metavar="N", help="how many series (100)")
    parser.add_argument("--length", type=int, default=120, metavar="n", help="points in each (120)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the random numbers (0)")
    parser.add_argument(
        "--scenario", action="append", default=[], metavar="NAME", help="only this kind of series, such as one or walk"
    )
