"""Compile ahead of the first run, as when a container image is built."""

from knotwise.config.settings import Settings
from knotwise.exceptions import KnotwiseError


def fill_cache(settings: Settings | None) -> str:
    """Compile what these settings need, or without any what every job could. Returns a line for the user."""
    from knotwise.model.numerics.cache_files import writable_folder
    from knotwise.model.precompile import is_compiled, precompile

    if is_compiled(settings):
        return "The model is compiled already."
    precompile(settings)
    if not is_compiled(settings):
        raise KnotwiseError("The compiled model could not be kept. Set NUMBA_CACHE_DIR to a writable folder.")
    return f"Compiled the model into {writable_folder()}."
