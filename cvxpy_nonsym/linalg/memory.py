"""How much memory the process can still get."""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cvxpy_nonsym.linalg.control_groups import control_groups, text_of

ALWAYS_AVAILABLE = 2**26  # bytes; asking the system about less costs more than the allocation


class _GroupFiles(NamedTuple):
    """Where a control group keeps its figures, each of which covers its descendants."""

    limit: str
    usage: str
    cache: tuple[str, ...]  # in memory.stat: pages of files, which the kernel drops on demand


_GROUP_FILES = {  # by version
    1: _GroupFiles(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    2: _GroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def require_memory(needed: float, purpose: str) -> None:
    """Raise MemoryError, with both figures, if `needed` bytes cannot be had."""
    if needed > ALWAYS_AVAILABLE and needed > (available := available_memory()):
        raise MemoryError(
            f"{purpose} needs {amount(needed)}, and {amount(available)} are available within "
            "the memory limit; try a sparser formulation or a first-order solver"
        )


def available_memory() -> float:
    """The least of what the machine, the address space and the control groups have left."""
    import psutil  # slow to import, and only large problems ask

    left = [math.inf]
    with suppress(OSError, psutil.Error):  # a sandbox may hide /proc
        left.append(psutil.virtual_memory().available)
        if sys.platform != "win32":
            import resource

            address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
            if address_space != resource.RLIM_INFINITY:
                left.append(address_space - psutil.Process().memory_info().vms)
    left += [_left_in_group(folder, _GROUP_FILES[v]) for folder, v in control_groups("memory")]
    return max(min(left), 0)


def _left_in_group(folder: Path, files: _GroupFiles) -> float:
    limit = text_of(folder / files.limit).strip()
    if not limit.isdigit():  # "max", or a group without the controller
        return math.inf
    words = text_of(folder / "memory.stat").split()
    figures = dict(zip(words[::2], map(int, words[1::2]), strict=False))
    cache = sum(figures.get(name, 0) for name in files.cache)
    used = max(int(text_of(folder / files.usage) or 0) - cache, 0)
    # Version 1 also tells the least limit of the groups above, which a container cannot see.
    return min(int(limit), figures.get("hierarchical_memory_limit", math.inf)) - used


def amount(size: float) -> str:
    """So many bytes, in the largest unit of which there is at least one."""
    if size >= 2**30:
        return f"{size / 2**30:.1f} GiB"
    return f"{size / 2**20:.0f} MiB" if size >= 2**20 else f"{size:.0f} bytes"
