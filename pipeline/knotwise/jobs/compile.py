"""`knotwise compile`: compile ahead of the first run, as when a container image is built."""

from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.notes import notifier
from knotwise.batch.workers.serving import precompile
from knotwise.config.settings import Settings
from knotwise.exceptions import RunError
from knotwise.model import precompile as samples
from knotwise.model.numerics.jit.files import writable_folder


class _ForEveryJob(Fitter):
    def is_compiled(self) -> bool:
        return samples.is_compiled(None)

    def precompile(self) -> None:
        samples.precompile(None)


def fill_cache(settings: Settings | None) -> str:
    """Compile what these settings need, or without any what every job could. Returns a line for the user."""
    fitter = _ForEveryJob(Settings.model_validate({})) if settings is None else Fitter(settings)
    if fitter.is_compiled():
        return "The model is compiled already."
    if writable_folder() is not None:
        precompile(fitter, notifier())
    if not fitter.is_compiled():
        raise RunError("The compiled model cannot be kept. Set NUMBA_CACHE_DIR to a writable folder with space.")
    return f"Compiled the model into {writable_folder()}"
