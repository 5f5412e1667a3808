import os

import pytest

from cvxpy_nonsym.linalg import control_groups, cores
from cvxpy_nonsym.linalg.cores import available_cores


@pytest.fixture
def group(tmp_path, monkeypatch):
    """The folder at which the groups are mounted, on a machine of 16 cores."""
    monkeypatch.setattr(cores, "_affinity", lambda: 16)
    monkeypatch.setattr(control_groups, "PROCESS", tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    (tmp_path / "job").mkdir()
    cores._quota_files.cache_clear()
    yield tmp_path
    cores._quota_files.cache_clear()


def mount(group, membership, filesystem):
    point = str(group).replace(" ", r"\040")
    (group / "cgroup").write_text(f"{membership}:/job\n")
    (group / "mountinfo").write_text(f"36 22 0:32 / {point} rw - {filesystem}\n")


def test_the_least_quota_of_version_2_counts_rounded_up_and_as_it_changes(group):
    mount(group, "0:", "cgroup2 cgroup2 rw")
    for outer, inner, expected in [("max", "max", 16), (250000, 800000, 3), ("max", 1000, 1)]:
        (group / "cpu.max").write_text(f"{outer} 100000\n")
        (group / "job" / "cpu.max").write_text(f"{inner} 100000\n")
        assert available_cores() == expected


def test_a_quota_of_version_1_counts(group):
    mount(group, "3:cpu,cpuacct", "cgroup cgroup rw,cpu,cpuacct")
    (group / "job" / "cpu.cfs_period_us").write_text("50000\n")
    for quota, expected in [(-1, 16), (200000, 4)]:
        (group / "job" / "cpu.cfs_quota_us").write_text(f"{quota}\n")
        assert available_cores() == expected


def test_omp_num_threads_counts_if_it_is_a_smaller_positive_number(group, monkeypatch):
    for value, expected in {
        "3": 3,
        " 4,2": 4,
        "99": 16,
        "0": 16,
        "-1": 16,
        "": 16,
        "x": 16,
    }.items():
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert available_cores() == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux's affinities")
def test_a_change_of_affinity_counts():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        assert available_cores() == 1
    finally:
        os.sched_setaffinity(0, before)
