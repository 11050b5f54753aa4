"""Compile the kernels that some settings need before any series is timed, by fitting made-up ones."""

from typing import Any

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.fit.posterior import infer
from knotwise.model.numerics.jit.cache import build_digest, entries_in_use
from knotwise.model.numerics.jit.claims import claim
from knotwise.model.numerics.jit.files import read_entry, write_entry
from knotwise.model.results.overview import posterior_rows
from knotwise.model.search.greedy import climb
from knotwise.model.terms.series import Series

_SAMPLE_FITS: dict[str, tuple[str, dict[str, Any], str]] = {
    "enumeration": ("textbook", {"transform": "log"}, "exact"),
    "sampler": ("auto", {}, "mcmc"),
    "arima": ("textbook", {"errors": (1, 0, 1), "knots": 0}, "exact"),
    "placement": ("textbook", {"knots": 8}, "mcmc"),
}
"""A preset, model settings and method that between them run every kernel."""


def is_compiled(settings: Settings | None) -> bool:
    """Without settings, for all of them."""
    return all(map(_is_done, _needs(settings)))


def precompile(settings: Settings | None) -> None:
    """Processes that call this together take a sample fit each, and then help with those that are unfinished.

    Kernels that are already on disk are left to load when they are first called.
    """
    taken = []
    for name in _needs(settings):
        if not _is_done(name):
            with claim(_marker(name)) as is_mine:
                if is_mine:
                    _compile(name)
                else:
                    taken.append(name)
    for name in taken:
        if not _is_done(name):
            _compile(name)


def _is_done(name: str) -> bool:
    listed = read_entry(_marker(name))
    return listed is not None and all(read_entry(entry) is not None for entry in listed.decode().split())


def _compile(name: str) -> None:
    _fit_sample(*_SAMPLE_FITS[name])
    write_entry(_marker(name), "\n".join(entries_in_use()).encode())


def _needs(settings: Settings | None) -> list[str]:
    if settings is None:
        return list(_SAMPLE_FITS)
    model = settings.model
    one_knot = model.knots in (0, 1) and not (model.jumps or model.outliers) and settings.sampling.method != "mcmc"
    simplest = one_knot and model.errors == "iid"
    needs = {
        "enumeration": True,
        "sampler": not simplest,
        "arima": model.errors not in ("iid", "auto"),
        "placement": not simplest and model.knots != "auto" and model.errors != "auto",
    }
    return [name for name, needed in needs.items() if needed]


def _fit_sample(preset: str, model: dict[str, Any], method: str) -> None:
    settings = Settings.model_validate({"preset": preset, "model": model, "sampling": {"method": method}})
    positions = np.arange(1.0, 61)
    values = 50 + np.abs(positions - 20) + np.abs(positions - 40) + np.random.default_rng(0).normal(size=60)
    posterior = infer(Series("", positions, values, periods=(4.0,)), settings)
    posterior_rows(posterior, settings)
    if preset == "auto":
        climb(posterior.problem.target)


def _marker(name: str) -> str:
    """The entry that lists what a sample fit used, with this source, compiler and type of processor."""
    return f"{build_digest(__name__)}/{name}.compiled"
