"""One run at a time on an output, without a dead run's lock standing in anyone's way."""

import json
import logging
import os
import random
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import filelock

from knotwise.exceptions import RunError
from knotwise.store.folder import Folder

RENEWAL_SECONDS = 3.0
"""How often a run in an object store shows that it is alive."""
SILENT_RENEWALS = 10
"""How many renewals it may miss before it is taken for dead."""

log = logging.getLogger("knotwise")


@contextmanager
def locked(folder: Folder, output: Folder) -> Iterator[Callable[[], None]]:
    """Hold the lock kept in `folder`. Yields a check that raises if the lock has since been lost."""
    refusal = RunError(
        f"Another run is writing to {output}. Wait for it to finish, or give this one another output.path."
    )
    with (_file_lock if folder.is_local else _lease)(folder, refusal) as check:
        yield check


@contextmanager
def _file_lock(folder: Folder, refusal: RunError) -> Iterator[Callable[[], None]]:
    """The operating system frees this lock when its holder dies."""
    lock = filelock.FileLock(folder.local / "lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise refusal from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def _lease(folder: Folder, refusal: RunError) -> Iterator[Callable[[], None]]:
    """Each run writes a lease and then lists them all, so of two that start together at least one sees the other."""
    leases, name = folder / "leases", f"{os.urandom(8).hex()}.json"
    finished = threading.Event()

    def renew() -> None:
        # Of one length, since pyarrow asks an object's size and its content in two requests.
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "renewed": time.time_ns()}
        leases.write(name, json.dumps(holder).encode())

    def keep_renewing() -> None:
        while not finished.wait(RENEWAL_SECONDS):
            with suppress(OSError):
                if leases.holds(name):
                    renew()

    def check() -> None:
        if not leases.holds(name):
            raise RunError("This run fell silent for so long that another took over its output. Run it again.")

    while True:
        if not all(_is_abandoned(leases, rival) for rival in leases.files()):
            raise refusal
        renew()
        if leases.files() == [name]:
            break
        leases.delete(name)
        time.sleep(random.random())
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield check
    finally:
        finished.set()
        renewer.join()
        with suppress(OSError):
            leases.delete(name)


def _is_abandoned(leases: Folder, name: str) -> bool:
    """Watch a lease, and delete it if it is not renewed. No two machines' clocks are compared.

    Its host and pid are only for people to read: containers can share a host's name without seeing its processes.
    """
    try:
        first = leases.read(name).to_pybytes()
        log.info("Found another run's lock; waiting to see whether that run is alive")
        for _ in range(2 * SILENT_RENEWALS):
            time.sleep(RENEWAL_SECONDS / 2)
            if leases.read(name).to_pybytes() != first:
                return False
    except FileNotFoundError:
        return True
    leases.delete(name)
    return True
