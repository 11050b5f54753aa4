import os
import signal
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from knotwise.batch import execution
from knotwise.jobs.run import run_job
from tests.batch.stand_in import NoWorkers, StandIn, job

# The same examples on every machine, and no deadline: the first call of a kernel compiles it.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

# A developer's own settings must not reach the jobs that the tests start.
for name in [name for name in os.environ if name.upper().startswith("KNOTWISE_")]:
    del os.environ[name]

# A shell starts background jobs with Ctrl-C ignored, and the jobs that the tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN and threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

REPOSITORY = Path(__file__).parents[1]
# Child processes test this checkout too, whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(REPOSITORY / "pipeline"), str(REPOSITORY), os.environ.get("PYTHONPATH")])
)


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds `panels/` and `as_published/`, which are not ours to redistribute."""
    folder = os.environ.get("REFERENCE_DATA_DIR")
    if not folder:
        pytest.skip("REFERENCE_DATA_DIR does not name the folder of reference data")
    return REPOSITORY / folder


@pytest.fixture
def no_workers(monkeypatch):
    monkeypatch.setattr(execution, "LocalBackend", NoWorkers)


@pytest.fixture
def run(tmp_path):
    """Run a job with the stand-in fitter, in the test's folder. Without a panel, the last one is used."""

    def run(panel=None, **options):
        (tmp_path / "fitted").unlink(missing_ok=True)
        return run_job(job(tmp_path, panel, **options), StandIn)

    return run
