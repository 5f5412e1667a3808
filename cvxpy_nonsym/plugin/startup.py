"""The two files by which every Python of an environment finds NONSYM. CVXPY has no entry points."""

from __future__ import annotations

import py_compile
import site
import sys
import sysconfig
from pathlib import Path

from cvxpy_nonsym.plugin import startup_hook

MODULE = "cvxpy_nonsym_hook"
# Python reads a virtual environment's .pth files twice; a second finder would do no harm, but
# every import would pass it.
_LINE = f"import sys; {MODULE!r} in sys.modules or __import__({MODULE!r}).install()\n"


def add_hook() -> Path:
    """Returns the .pth file, which is written last so that it never lacks its module."""
    path = _site_packages() / f"{MODULE}.pth"
    module = path.with_suffix(".py")
    module.write_bytes(Path(startup_hook.__file__).read_bytes())
    py_compile.compile(str(module))  # those who start Python may not be allowed to write here
    path.write_text(_LINE, encoding="ascii")
    return path


def remove_hook() -> Path | None:
    """Returns the .pth file, if there was one."""
    path = _site_packages() / f"{MODULE}.pth"
    found = path.exists()
    for file in path, path.with_suffix(".py"), *path.parent.glob(f"__pycache__/{MODULE}.*.pyc"):
        file.unlink(missing_ok=True)
    return path if found else None


def _site_packages() -> Path:
    """The user's own after `pip install --user`, and otherwise the environment's.

    A virtual environment may see the user's packages, but a hook there is other Pythons' too.
    """
    users, is_virtual = Path(site.getusersitepackages()), sys.prefix != sys.base_prefix
    if site.ENABLE_USER_SITE and not is_virtual and any(users.glob("cvxpy_nonsym-*.dist-info")):
        return users
    return Path(sysconfig.get_path("purelib"))
