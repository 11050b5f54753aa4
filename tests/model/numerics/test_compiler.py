"""The cache rests on numba's internals, so these say when a new numba has moved them."""

import os
import shutil
import subprocess
import sys

import pytest

CALLEE = "from knotwise.model.numerics.compiler import kernel\n@kernel\ndef factor():\n    return {}\n"
CALLER = """
import sys
import numpy as np
from knotwise.model.callee import factor
from knotwise.model.numerics.compiler import kernel

@kernel
def scaled(values):
    result = np.empty(1)
    result[0] = factor() * values[0]
    return result

print(scaled(np.ones(1))[0], len(scaled.stats.cache_hits), "numba.np.polynomial.polynomial_core" in sys.modules)
"""


@pytest.fixture
def call(repository, tmp_path):
    """Call a kernel in a new process, given what a kernel in another file returns."""
    model = tmp_path / "knotwise" / "model"
    (model / "numerics").mkdir(parents=True)
    (model.parent / "__init__.py").touch()
    for path in (repository / "pipeline" / "knotwise" / "model" / "numerics").glob("c[ao][cm]*.py"):
        shutil.copy(path, model / "numerics")
    (model / "caller.py").write_text(CALLER)

    def call(factor):
        (model / "callee.py").write_text(CALLEE.format(factor))
        command = [sys.executable, "-B", "-c", "import knotwise.model.caller"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return call


def test_a_kernel_loads_without_the_compiler_until_its_callee_changes(call):
    assert call(2) == ["2.0", "0", "True"]
    assert call(2) == ["2.0", "1", "False"]
    assert call(3) == ["3.0", "0", "True"]
