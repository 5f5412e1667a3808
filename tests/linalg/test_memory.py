import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.linalg import memory
from cvxpy_nonsym.linalg.ldl import analysis


def test_a_refusal_gives_the_need_and_the_means(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2 * 2**30)
    memory.require_memory(2 * 2**30, "this")
    with pytest.raises(MemoryError, match=r"this needs 3\.0 GiB, and 2\.0 GiB are available"):
        memory.require_memory(3 * 2**30, "this")


def test_a_solve_whose_factor_cannot_fit_is_refused(monkeypatch):
    """A random graph has no small separators, so these few entries fill in to over 100 MB."""
    rng, n = np.random.default_rng(0), 12_000
    rows, columns = np.arange(2 * n).repeat(4), rng.integers(n, size=8 * n)
    A = sp.csc_array((rng.normal(size=8 * n), (rows, columns)))
    problem = nonsym.Problem(
        -A.T @ np.ones(2 * n), A, np.ones(2 * n), [nonsym.NonnegativeCone(2 * n)]
    )
    monkeypatch.setattr(memory, "available_memory", lambda: 2**26)
    with pytest.raises(MemoryError, match="the factor of the Newton matrix needs"):
        nonsym.solve(problem)


def test_a_factor_beyond_the_range_of_its_indices_is_refused(monkeypatch):
    monkeypatch.setattr(analysis, "MOST_ENTRIES", 1000)
    rows, columns = (indices.astype(np.intc) for indices in np.tril_indices(50))
    with pytest.raises(MemoryError, match="can address 16 GiB"):
        analysis.analyse(50, rows, columns, np.zeros(50, bool))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's size from /proc")
def test_a_limit_on_the_address_space_counts_less_what_is_in_use():
    script = f"""
import pathlib, resource, runpy
available_memory = runpy.run_path({memory.__file__!r})["available_memory"]
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
print(available_memory())
"""
    available = float(subprocess.check_output([sys.executable, "-c", script]))
    assert available == pytest.approx(2**28, rel=0.02)
