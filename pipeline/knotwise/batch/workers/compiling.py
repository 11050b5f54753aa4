"""Compile the model for a process that is no worker."""

from collections.abc import Callable
from contextlib import closing

from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.notes import COMPILING, counting_kernels
from knotwise.batch.workers.pool import LocalBackend
from knotwise.model.numerics.jit.files import writable_folder


def precompile(fitter: Fitter, notify: Callable[[str], None]) -> None:
    """Workers do the compiling, if there may be several and they can hand it on."""
    if not fitter.is_compiled():
        with closing(LocalBackend(fitter)) as backend:
            if backend.workers > 1 and writable_folder() is not None:
                backend.precompile()
            else:
                notify(COMPILING)
    with counting_kernels(notify):
        fitter.precompile()
