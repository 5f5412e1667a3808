"""How many cores the process may use at present."""

from __future__ import annotations

import math
import os
import sys
from functools import cache
from pathlib import Path

from cvxpy_nonsym.linalg.control_groups import control_groups, text_of


def available_cores() -> int:
    """The least that the affinity, OMP_NUM_THREADS and the CPU quotas allow."""
    cores = _affinity()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # it may be a list
    if asked.isdecimal() and int(asked):
        cores = min(cores, int(asked))
    for file in _quota_files():
        quota, _, period = text_of(file).strip().partition(" ")
        if quota.isdecimal():  # or else "max" or -1
            period = period or text_of(file.with_name("cpu.cfs_period_us")) or quota
            cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _affinity() -> int:
    if sys.platform == "win32":
        import psutil

        return len(psutil.Process().cpu_affinity()) or 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _quota_files() -> list[Path]:
    """They are found once, as that takes a good part of the time of a small solve."""
    names = {1: "cpu.cfs_quota_us", 2: "cpu.max"}
    files = (folder / names[version] for folder, version in control_groups("cpu"))
    return [file for file in files if text_of(file)]
