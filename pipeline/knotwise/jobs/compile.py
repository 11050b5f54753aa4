"""`knotwise compile`: compile ahead of the first run, as when a container image is built."""

from dataclasses import dataclass
from typing import Any

from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.compiling import precompile
from knotwise.batch.workers.notes import notifier
from knotwise.config.settings import Settings
from knotwise.exceptions import RunError
from knotwise.model import precompile as samples
from knotwise.model.numerics.jit.cache import entries_in_use
from knotwise.model.numerics.jit.files import read_entry, writable_folder
from knotwise.schema import TABLES

_USUAL_MODELS: list[tuple[str, dict[str, Any]]] = [
    ("auto", {}),
    ("auto", {"knots": 2}),
    ("textbook", {}),
    ("textbook", {"knots": 8, "transform": "log"}),
    ("textbook", {"knots": 1, "errors": "auto_arima"}),
]
_CANNOT_KEEP = "The compiled model cannot be kept. Set NUMBA_CACHE_DIR to a writable folder with space."


@dataclass(frozen=True)
class _ForAnyData(Fitter):
    jobs: tuple[Settings, ...]

    def is_compiled(self) -> bool:
        return all(samples.is_compiled(job, any_data=True) for job in self.jobs)

    def precompile(self) -> None:
        for job in self.jobs:
            samples.precompile(job, any_data=True)


def fill_cache(settings: Settings | None) -> str:
    """Compile what these settings need, or without any what the usual ones do. Returns a line for the user."""
    output = {"tables": list(TABLES)}
    usual = (Settings.model_validate({"preset": p, "model": model, "output": output}) for p, model in _USUAL_MODELS)
    jobs = tuple(usual) if settings is None else (settings,)
    fitter = _ForAnyData(jobs[0], jobs)
    if fitter.is_compiled():
        return "The model is compiled already."
    if writable_folder() is None:
        raise RunError(_CANNOT_KEEP)
    precompile(fitter, notifier())
    if any(read_entry(entry) is None for entry in entries_in_use()):
        raise RunError(_CANNOT_KEEP)
    return f"Compiled the model into {writable_folder()}"
