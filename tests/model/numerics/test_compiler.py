"""Tiny kernels in new processes. The compiler rests on numba's internals, so these say when those have moved."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple

import filelock
import numba
import numpy as np
import pytest

from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.jit.cache import entry_name
from tests.batch.stand_in import wait_until

CALLEE = """
from knotwise.model.numerics.compiler import inlined, kernel, leaf

@inlined
def factor():
    return {factor}

@leaf
def large(values):
    total = 0.0
{loops}
    if total < 0:
        raise ValueError("negative")
    return total

@inlined
def middle(values):
    return large(values)

@leaf
def other(values, depth):
    if depth <= 0:
        return values[0]
    return other(values, depth - 1)
"""
LOOP = "    for i in range(len(values)):\n        total += values[i] * {}\n"
CALLER = """
import sys
import numpy as np
from knotwise.model.callee import factor, middle, other
from knotwise.model.numerics.compiler import kernel

@kernel
def first(values):
    return factor() * middle(values)

@kernel
def scaled(values):
    result = np.empty(1)
    result[0] = first(values) + other(values, 2)
    return result

try:
    scaled(-np.ones(3))
except ValueError as error:
    print(scaled(np.ones(3))[0], error, "numba.np.polynomial.polynomial_core" in sys.modules)
"""
COMPILED, LOADED = "169.0 negative True\n", "169.0 negative False\n"


class Project:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache" / "knotwise"

    def write(self, factor):
        loops = "".join(LOOP.format(weight) for weight in range(1, 8))
        (self.folder / "knotwise" / "model" / "callee.py").write_text(CALLEE.format(factor=factor, loops=loops))

    def start(self, program="import knotwise.model.caller", **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.cache.parent)} | variables
        command = [sys.executable, "-B", "-c", f"import sys; sys.modules['scipy'] = None\n{program}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.folder, env=environment, text=True, **pipes)

    def call(self, **variables):
        return self.start(**variables).communicate(timeout=200)

    def entry(self, name):
        [path] = self.cache.glob(f"*/{name}-*.kernel")
        return path


@pytest.fixture(scope="module")
def compiled(repository, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("kernels"))
    model = project.folder / "knotwise" / "model"
    shutil.copytree(repository / "pipeline" / "knotwise" / "model" / "numerics", model / "numerics")
    (model.parent / "__init__.py").touch()
    (model / "caller.py").write_text(CALLER)
    project.write(2)
    assert project.call() == (COMPILED, "")
    return project


@pytest.fixture
def project(compiled, tmp_path):
    return Project(shutil.copytree(compiled.folder, tmp_path / "copy"))


def test_a_kernel_loads_without_the_compiler_wherever_it_is_until_its_callee_changes(project):
    assert project.call() == (LOADED, "")
    project.write(3)
    assert project.call() == ("253.0 negative True\n", "")


def test_only_what_python_calls_has_a_wrapper_and_a_large_callee_is_not_copied(compiled):
    assert [path.name.partition("-")[0] for path in compiled.cache.glob("*/*.wrapper")] == ["scaled"]
    assert compiled.entry("large").name.encode() in compiled.entry("first").read_bytes()
    assert compiled.entry("other").name.encode() not in compiled.entry("scaled").read_bytes()


def test_damaged_code_is_compiled_again_and_then_serves_its_old_callers(project):
    project.entry("large").write_bytes(b"")
    output, errors = project.call()
    assert output == COMPILED
    assert errors.count("Ignoring damaged") == 1
    assert project.call() == (LOADED, "")


def test_another_type_of_processor_has_a_build_of_its_own(project):
    builds = len(list(project.cache.iterdir()))
    assert project.call(NUMBA_CPU_NAME="generic") == (COMPILED, "")
    assert len(list(project.cache.iterdir())) == 2 * builds


def test_a_process_goes_on_to_other_callees_while_one_is_claimed(project):
    entries = {name: project.entry(name) for name in ("large", "middle", "factor", "first", "other", "scaled")}
    for path in entries.values():
        path.unlink()
    with filelock.FileLock(f"{entries['factor']}.lock"):
        process = project.start()
        wait_until(lambda: entries["middle"].exists() or process.poll() is not None, seconds=100)
        assert not entries["factor"].exists()
    assert process.communicate(timeout=100) == (COMPILED, "")


def test_a_kernel_that_is_not_in_the_cache_is_found_out_without_compiling_it(project):
    project.entry("large").unlink()
    program = "from knotwise.model.numerics.jit.dispatch import only_loading\n"
    program += "with only_loading(): import knotwise.model.caller"
    assert project.start(program).communicate(timeout=100)[1].strip().endswith("NotCompiled")
    assert not list(project.cache.glob("*/large-*"))


def test_python_can_call_an_inlined_kernel():
    assert exp(1.0) == pytest.approx(np.e)


def test_a_named_tuple_with_its_fields_in_another_order_is_another_signature():
    pairs = [namedtuple("Pair", fields)(np.ones(1), np.ones(1)) for fields in ("a b", "b a", "a b")]
    names = [entry_name(exp.py_func, [numba.typeof(pair)], "kernel") for pair in pairs]
    assert names[0] == names[2] != names[1]
