import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import knotwise
from benchmarks import harness
from benchmarks.container import Image
from knotwise.model.numerics.jit.files import writable_folder
from knotwise.simulation import write_panel

CONFIG = 'preset = "textbook"\n[input]\npath = "panel.parquet"\n[model]\nknots = 1\n[run]\nworkers = 1\n'
LIST_KERNELS = """
import sys
from knotwise.config.loading import load_settings
from knotwise.jobs.compile import fill_cache
from knotwise.model.numerics.jit.cache import entries_in_use
fill_cache(load_settings(sys.argv[1], []))
print(*entries_in_use())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the recipe is for Linux")
def test_the_manuals_image_runs_for_an_unprivileged_user_without_compiling():
    with harness.scratch() as folder:
        image = Image(folder)
        write_panel(image.data / "panel.parquet", 5, 60)
        (image.data / "job.toml").write_text(CONFIG)
        # The image starts with all but one of this machine's kernels, so that it has little to compile.
        listed = subprocess.check_output([sys.executable, "-c", LIST_KERNELS, image.data / "job.toml"], text=True)
        *kept, missing = sorted(listed.split(), key=lambda entry: entry.endswith(".wrapper"))
        cache = Path(image.environment["NUMBA_CACHE_DIR"]) / "knotwise"
        for entry in kept:
            (cache / entry).parent.mkdir(0o755, parents=True, exist_ok=True)
            shutil.copy(writable_folder() / entry, cache / entry)
        cache.chmod(0o755)

        image.build("job.toml")
        assert (cache / missing).exists()
        log = image.run("run", "job.toml")

        assert "ompil" not in log
        assert not list((folder / "tmp").rglob("*.kernel"))
        assert knotwise.load(image.data / "outputs").manifest["statuses"]["ok"] == 5
        assert (image.data / "outputs").stat().st_uid == (os.geteuid() or 65534)
