"""What a user is told when CVXPY lacks the internals that one feature is built on."""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

NEWEST_SERIES = "1.10"  # on which the tests have passed; pyproject.toml admits no later one
_LOOKUP_ERRORS = ImportError, AttributeError, KeyError, TypeError


def mismatch(feature: str, cause: object) -> str:
    """Return the message for a feature that the installed CVXPY cannot serve."""
    version = getattr(sys.modules.get("cvxpy"), "__version__", "as installed")
    return (
        f"cvxpy-nonsym does not fit CVXPY {version}, which leaves it without {feature}: {cause}. "
        "Upgrade cvxpy-nonsym, or run `pip install --force-reinstall "
        f'"cvxpy=={NEWEST_SERIES}.*"`. That also mends a CVXPY that cvxpy-base, which skfolio '
        "requires, has written over."
    )


@contextmanager
def required(feature: str) -> Iterator[None]:
    """Raise an ImportError that names the feature, if the code within misses an internal."""
    try:
        yield
    except _LOOKUP_ERRORS as error:
        if not _is_missing_internal(error):
            raise
        raise ImportError(mismatch(feature, error)) from error


@contextmanager
def optional(feature: str) -> Iterator[None]:
    """Like `required`, but warn and go on: a plain solve can do without this feature."""
    try:
        yield
    except _LOOKUP_ERRORS as error:
        if not _is_missing_internal(error):
            raise
        warnings.warn(mismatch(feature, error), stacklevel=3)


def _is_missing_internal(error: Exception) -> bool:
    """Tell it from a fault of the caller's, whose own functions may raise the same errors."""
    if isinstance(error, ModuleNotFoundError) and error.name == "cvxpy":
        return False
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if frame.f_globals.get("__name__") == "cvxpy_nonsym.plugin.internals":
        return True
    if isinstance(error, AttributeError):
        return any(kind.__module__.startswith("cvxpy.") for kind in type(error.obj).__mro__)
    return isinstance(error, ImportError) and (error.name or "").startswith("cvxpy.")
