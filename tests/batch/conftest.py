import pytest

from knotwise.batch import execution
from knotwise.batch.job import run_job
from tests.batch.stand_in import NoWorkers, StandIn, job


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
