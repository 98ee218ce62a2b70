"""Compiling kernels, and their cache across real processes."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from voxdial.dsp.jit import lean_kernel

SOURCES = {
    "__init__.py": "",
    "limits.py": "import numpy as np\nSTEP = 1\nTABLE = np.array([10, 20])\nUNUSED = 0\n",
    "inner.py": """
from voxdial.dsp.jit import kernel
from . import limits

@kernel
def inner(x):
    return x + limits.TABLE[1]
""",
    "outer.py": """
from voxdial.dsp.jit import kernel
from .inner import inner
from .limits import STEP

_DOUBLE = 2 * STEP

@kernel
def outer(x):
    return inner(x) + _DOUBLE
""",
}
PROGRAM = "from toy.outer import outer; print(outer(100), len(outer.stats.cache_hits))"


def test_a_kernel_is_compiled_again_just_when_something_that_it_uses_changes(tmp_path):
    (package := tmp_path / "toy").mkdir()
    for name, text in SOURCES.items():
        (package / name).write_text(text)

    def run_after(name, old, new):
        (package / name).write_text((package / name).read_text().replace(old, new))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, env=env)
        result, n_hits = map(int, printed.split())
        return result, "cached" if n_hits else "compiled"

    assert run_after("limits.py", "", "") == (122, "compiled")
    assert run_after("limits.py", "UNUSED = 0", "UNUSED = 5") == (122, "cached")
    assert run_after("inner.py", "x +", "x -") == (82, "compiled")
    assert run_after("limits.py", "STEP = 1", "STEP = 3") == (86, "compiled")
    assert run_after("limits.py", "20]", "30]") == (76, "compiled")


def test_a_lean_kernel_that_fails_leaves_numba_as_it_was():
    def copied(values):
        return np.copy(values)[0]

    resolve = numba.types.Function.get_call_type
    with pytest.raises(numba.NumbaError):
        lean_kernel(copied)(np.ones(3))
    assert numba.types.Function.get_call_type is resolve
    assert numba.njit(copied)(np.ones(3)) == 1
