"""A job that is killed, or finds the disk full, at its nth change to the file system."""

import errno
import itertools
import os
import signal
import sys

from knotwise.batch import execution
from knotwise.exceptions import RunError
from knotwise.jobs.run import run_job
from knotwise.store.folder import Folder
from tests.batch.stand_in import NoWorkers, StandIn

UNTOUCHED, REFUSED, SURVIVED = 10, 11, 12
CHANGES = {"os.rename", "os.symlink", "os.link", "os.rmdir", "knotwise.delete"}


def run_until(settings, fault, nth, links):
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
