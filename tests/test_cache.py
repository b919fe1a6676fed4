import os
import subprocess
import sys

from dcmstream._core import jit

SOLVE = """
import numpy as np
from dcmstream._inference.linalg import cholesky
from dcmstream._core.jit import cache_folder
print(cholesky(np.eye(2)), cholesky(np.eye(2) * np.nan), cache_folder() is None)
"""
MEND = """
import numpy as np, dcmstream
from dcmstream._core.work import Parts
from dcmstream._stream import cache
from dcmstream._methods.spectral.robust import RobustEngine
from dcmstream._inference.linalg import cholesky
RobustEngine.parts = lambda engine: Parts([lambda: print(cholesky(np.eye(2)))])
cache._compile_apart = lambda config, part, stop: True
cache.warm_up(dcmstream.Config())
"""


def run(code, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split()


def test_kernels_work_with_nowhere_to_cache_and_still_notice_nan(tmp_path):
    (tmp_path / "file").touch()
    assert run(SOLVE, tmp_path / "file" / "cache") == ["True", "False", "True"]


def test_a_truncated_cache_is_rebuilt(tmp_path):
    run(MEND, tmp_path)
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:200])
    assert run(MEND, tmp_path) == ["True"]


def test_editing_any_kernel_changes_the_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "_core" / "jit.py"))
    folders = set()
    for value in (1, 2):
        (tmp_path / "callee.py").write_text(f"from dcmstream._core.jit import kernel\nx = {value}")
        folders.add(jit.cache_folder.__wrapped__())
    assert len(folders) == 2
