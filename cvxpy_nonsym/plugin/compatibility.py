"""One clear error for a CVXPY that lacks the internals which the plugin is built on."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

TESTED_SERIES = "1.9"


@contextmanager
def needing_cvxpy_internals() -> Iterator[None]:
    """For the import of a part of the plugin, which is when it looks those internals up."""
    try:
        yield
    except (ImportError, AttributeError, KeyError, TypeError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("cvxpy", "cvxpylayers"):
            raise
        version = getattr(sys.modules.get("cvxpy"), "__version__", "as installed")
        raise ImportError(
            f"cvxpy-nonsym does not fit CVXPY {version}: {error}. Upgrade cvxpy-nonsym, or run "
            f'`pip install --force-reinstall --no-deps "cvxpy=={TESTED_SERIES}.*"`. That also '
            "mends a CVXPY that cvxpy-base, which skfolio requires, has written over."
        ) from error
