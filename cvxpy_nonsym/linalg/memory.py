"""How much memory the process can still get."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

ALWAYS_AVAILABLE = 2**26  # bytes; asking the system about less costs more than the allocation
PROCESS = Path("/proc/self")


class _GroupFiles(NamedTuple):
    """Where a control group keeps its figures, each of which covers its descendants."""

    limit: str
    usage: str
    cache: tuple[str, ...]  # in memory.stat: pages of files, which the kernel drops on demand


_GROUP_FILES = {  # by the type of the file system: versions 1 and 2
    "cgroup": _GroupFiles(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": _GroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def require_memory(needed: float, purpose: str) -> None:
    """Raise MemoryError, with both figures, if `needed` bytes cannot be had."""
    if needed > ALWAYS_AVAILABLE and needed > (available := available_memory()):
        raise MemoryError(
            f"{purpose} needs {_amount(needed)}, and {_amount(available)} are available within "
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
    left += [_left_in_group(folder, files) for folder, files in _control_groups()]
    return max(min(left), 0)


def _control_groups() -> Iterator[tuple[Path, _GroupFiles]]:
    """This process's group and all above it, as each may set a limit. psutil knows of none."""
    groups = {}
    for line in _text(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(PROCESS / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container sees only the groups below `root`, at `point`.
            root, point = (field.replace(r"\040", " ") for field in mount.split(" ")[3:5])
            own = groups[kind]
            below = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            for level in below, *below.parents:
                yield Path(point, level), _GROUP_FILES[kind]


def _left_in_group(folder: Path, files: _GroupFiles) -> float:
    limit = _text(folder / files.limit).strip()
    if not limit.isdigit():  # "max", or a group without the controller
        return math.inf
    words = _text(folder / "memory.stat").split()
    figures = dict(zip(words[::2], map(int, words[1::2]), strict=False))
    cache = sum(figures.get(name, 0) for name in files.cache)
    used = max(int(_text(folder / files.usage) or 0) - cache, 0)
    # Version 1 also tells the least limit of the groups above, which a container cannot see.
    return min(int(limit), figures.get("hierarchical_memory_limit", math.inf)) - used


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _amount(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"
