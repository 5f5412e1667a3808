"""Linux's control groups, by which a container limits a process. psutil knows of none."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
_VERSIONS = {"cgroup": 1, "cgroup2": 2}  # by the type of the file system


def control_groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and version of this process's group and all above it, as each may set a limit."""
    groups = {}
    for line in text_of(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in text_of(PROCESS / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container sees only the groups below `root`, at `point`.
            root, point = (field.replace(r"\040", " ") for field in mount.split(" ")[3:5])
            own = groups[kind]
            below = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            for level in below, *below.parents:
                yield Path(point, level), _VERSIONS[kind]


def text_of(path: Path) -> str:
    """What the file holds; nothing if it cannot be read."""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.readall().decode(errors="surrogateescape")
    except OSError:
        return ""
