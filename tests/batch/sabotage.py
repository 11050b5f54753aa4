"""Ways to break a job, in a module that its child processes can import."""

import errno
import itertools
import logging
import os
import signal
import sys
import time
from multiprocessing.connection import Connection

from knotwise.batch import execution
from knotwise.exceptions import RunError
from knotwise.jobs.run import run_job
from knotwise.store.folder import Folder
from tests.batch.stand_in import NoWorkers, StandIn, noted, wait_until

UNTOUCHED, REFUSED, SURVIVED = 10, 11, 12
CHANGES = {"os.rename", "os.symlink", "os.link", "os.rmdir", "knotwise.delete"}


def run_until(settings, fault, nth, links):
    """A job that is killed, or finds the disk full, at its nth change to the file system."""
    counter = itertools.count(1)

    def hook(event, arguments):
        if event == "os.symlink" and not links:
            raise OSError(errno.EPERM, "no links here")
        if event in CHANGES and next(counter) == nth:
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.ENOSPC, "No space left on device")

    def audited(method):
        return lambda *arguments: (sys.audit("knotwise.delete"), method(*arguments))

    Folder.delete, Folder.remove = audited(Folder.delete), audited(Folder.remove)
    execution.LocalBackend = NoWorkers
    sys.addaudithook(hook)
    try:
        run_job(settings, StandIn)
    except RunError:
        sys.exit(REFUSED)
    sys.exit(UNTOUCHED if next(counter) <= nth else SURVIVED)


class NeedsTwoCompilers(StandIn):
    def is_compiled(self):
        return (self.notes / "finished").exists()

    def precompile(self):
        if not self.is_compiled():
            logging.getLogger("knotwise").warning("A warning from a worker")
            logging.getLogger("knotwise.kernels").debug("Compiled one")
            self.note("compilers", os.getpid())
            wait_until(lambda: len(set(noted(self.notes, "compilers"))) == 2)
            time.sleep(0.5)
            (self.notes / "finished").touch()


def die_while_answering():
    def send_half(connection, message):
        os.write(connection.fileno(), bytes(message)[: len(message) // 2])
        os.kill(os.getpid(), signal.SIGKILL)

    Connection._send = send_half
    return "an answer"
