import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.linalg import control_groups, memory
from cvxpy_nonsym.linalg.ldl import analysis


def test_a_refusal_gives_the_need_and_the_means(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2 * 2**30)
    memory.require_memory(2 * 2**30, "this")
    with pytest.raises(MemoryError, match=r"this needs 3\.0 GiB, and 2\.0 GiB are available"):
        memory.require_memory(3 * 2**30, "this")


def test_an_amount_is_never_rounded_to_nothing():
    amounts = [memory.amount(size) for size in (800, 3 * 2**20, 1.5 * 2**30)]
    assert amounts == ["800 bytes", "3 MiB", "1.5 GiB"]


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
        nonsym.solve(problem, linear_solver="direct")


def test_a_factor_beyond_the_range_of_its_indices_is_refused(monkeypatch):
    monkeypatch.setattr(analysis, "MOST_ENTRIES", 1000)
    rows, columns = (indices.astype(np.intc) for indices in np.tril_indices(50))
    with pytest.raises(MemoryError, match="can address 16 GiB"):
        analysis.analyse(50, rows, columns, np.zeros(50, bool))


MIB, NO_LIMIT = 2**20, 2**63 - 4096


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine with 900 MiB to spare, whose groups are mounted at `cgroup fs`."""

    def system(memberships, mount, groups):
        point = str(tmp_path / "cgroup fs").replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(memberships)
        (tmp_path / "mountinfo").write_text(
            f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n36 22 0:32 {mount.format(point)}\n"
        )
        for group, files in groups.items():
            (folder := tmp_path / "cgroup fs" / group).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (folder / f"memory.{name}").write_text(f"{content}\n")
        return memory.available_memory() / MIB

    monkeypatch.setattr(control_groups, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=900 * MIB))
    return system


def version_2(limit, used, cache=0):
    stat = (
        f"file {9 * cache * MIB}\nactive_file {cache * MIB // 2}\ninactive_file {cache * MIB // 2}"
    )
    return {"max": limit * MIB if limit else "max", "current": used * MIB, "stat": stat}


def version_1(limit, used, cache=0, above=None):
    stat = f"inactive_file 0\ntotal_inactive_file {cache * MIB}\n"
    stat += f"hierarchical_memory_limit {above * MIB if above else NO_LIMIT}"
    limit = limit * MIB if limit else NO_LIMIT
    return {"limit_in_bytes": limit, "usage_in_bytes": used * MIB, "stat": stat}


VERSIONS = [
    ("5:cpu:/other\n4:memory:{}\n0::/\n", "{} rw - cgroup cgroup rw,memory", version_1),
    ("0::{}\n", "{} rw shared:9 - cgroup2 cgroup2 rw", version_2),
]


@pytest.mark.parametrize(("membership", "mount", "files"), VERSIONS)
@pytest.mark.parametrize(
    ("outer", "inner", "left"),
    [
        ((None, 300), (None, 100), 900),
        ((None, 300), (500, 100), 400),
        ((500, 300), (None, 100), 200),
        ((500, 450), (200, 100), 50),
        ((500, 450, 400), (None, 100), 450),
        ((500, 510), (None, 100), 0),
    ],
)
def test_each_enclosing_group_limits_by_its_use_less_its_cache(
    system, membership, mount, files, outer, inner, left
):
    groups = {"a": files(*outer), "a/b": files(*inner), "other": files(1, 0)}
    assert system(membership.format("/a/b"), "/ " + mount, groups) == left


@pytest.mark.parametrize(("membership", "mount", "files"), VERSIONS)
def test_a_container_finds_its_group_below_the_mounted_root(system, membership, mount, files):
    groups = {".": files(500, 100), "job": files(300, 50)}
    assert system(membership.format("/docker/1/job"), "/docker/1 " + mount, groups) == 250
    assert system(membership.format("/elsewhere"), "/docker/1 " + mount, groups) == 400


def test_version_1_tells_of_a_limit_above_the_mounted_root(system):
    groups = {".": version_1(None, 100, above=300)}
    assert system("4:memory:/a\n", "/a " + VERSIONS[0][1], groups) == 200


def test_windows_has_the_machines_free_memory(system, monkeypatch):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "resource", None)
    assert memory.available_memory() == 900 * MIB


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's size from /proc")
def test_a_limit_on_the_address_space_counts_less_what_is_in_use():
    script = """
import pathlib, psutil, resource
from cvxpy_nonsym.linalg.memory import available_memory
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
print(available_memory())
"""
    available = float(subprocess.check_output([sys.executable, "-c", script]))
    assert available == pytest.approx(2**28, rel=0.02)
