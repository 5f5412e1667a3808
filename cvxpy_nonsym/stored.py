"""Pickles: a public object is stored as its constructor's arguments, and old ones still open."""

from __future__ import annotations

import importlib
import sys
from dataclasses import fields
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Modules that stored pickles name, and where their contents are now. None marks the internals of
# a `BarrierCone`, which is rebuilt from the caller's functions when it is opened.
MOVED = {
    "cvxpy_nonsym.driver.solver": "cvxpy_nonsym.solver",
    "cvxpy_nonsym.integers.solver": "cvxpy_nonsym.solver",
    "cvxpy_nonsym.plugin.explanation": "cvxpy_nonsym.plugin.explain.explanation",
    "cvxpy_nonsym.plugin.domains": "cvxpy_nonsym.plugin.boundaries",
    "cvxpy_nonsym.cones.derivatives": None,
    "cvxpy_nonsym.cones.frames": None,
    "cvxpy_nonsym.cones.oracle": None,
    "cvxpy_nonsym.cones.symmetries": None,
}
# The contents of those modules that have changed their names as well.
RENAMED = {"cvxpy_nonsym.plugin.domains": {"_numeric": "on_boundary"}}


class ByFields:
    """A dataclass that its constructor rebuilds, so that fields added later get their defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        own: Any = self
        owner: Any = next(c for c in type(own).__mro__ if "__dataclass_fields__" in vars(c))
        owner.__init__(own, **{f.name: state[f.name] for f in fields(own) if f.name in state})


def cone_arguments(kind: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return those of the constructor of a user's cone. Format 1 stored its internals instead."""
    if "_arguments" in state:
        return dict(state["_arguments"])
    oracle, centres = state["_oracle"], state["_centre"].arguments[0]
    if kind == "ElementarySymmetricCone":
        return {"dim": centres.size, "degree": int(oracle.degree)}
    if kind == "HyperbolicCone":
        return {"polynomial": state["_polynomial"], "direction": centres[0]}
    way = oracle.ways[0]  # in which a given derivative is partial(each, function, shape)
    given = {"hessian": way.args[1:], "gradient": way.args}.get(state["_source"], ())
    functions = (wrapped and wrapped.args[0] for wrapped in given)
    derivatives = dict(zip(("gradient", "hessian"), functions, strict=False))
    return {"barrier": oracle.barrier, "interior_point": centres[0], **derivatives}


def constraint_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return that of an `InCone` in today's form. Format 1 stored all of CVXPY's attributes."""
    if "_arguments" in state:
        return state
    (expression,), (dual,) = state.pop("args"), state.pop("dual_variables")
    cone, identity, label = state.pop("cone"), state.pop("constr_id"), state.pop("_label")
    arguments = {"expression": expression, "cone": cone, "constr_id": identity}
    return {"_arguments": arguments, "label": label, "dual_value": dual.value} | state


class Retired:
    """Stands for any internal class or function of an earlier release, and only holds its data."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> Retired:
        held = super().__new__(cls)
        held.arguments = arguments
        return held

    def __getattr__(self, name: str) -> Any:
        return retired(name)


def retired(name: str) -> type[Retired]:
    if name.startswith("__"):
        raise AttributeError(name)
    return Retired


class _MovedModules:
    """Python asks this finder last, so it costs other imports nothing."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if not (home := MOVED[module.__name__]):
            vars(module)["__getattr__"] = retired
        elif names := RENAMED.get(module.__name__):
            present = importlib.import_module(home)
            vars(module).update({old: getattr(present, new) for old, new in names.items()})
        else:
            sys.modules[module.__name__] = importlib.import_module(home)


sys.meta_path.append(_MovedModules())
