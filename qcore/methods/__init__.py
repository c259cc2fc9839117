"""The registry of methods. A line here enrols a method in the shared tests."""

import dataclasses
import functools
import importlib
from collections.abc import Mapping
from typing import Any, cast

from qcore.methods.protocol import Method, Plan, Shape
from qcore.spelling import nearest_name

# Name: module and attribute. A module is imported only when its method is used.
_REGISTRY = {
    "auto": "auto.portfolio.AUTO",
    "cmaes": "general.cmaes.CMAES",
    "lshade": "general.lshade.LSHADE",
    "sqp": "general.sqp.SQP",
    "ircqea": "quantum.ircqea.IRCQEA",
    "rcqea": "quantum.ircqea.RCQEA",
    "cpso": "quantum.cpso.CPSO",
    "arqea": "quantum.arqea.ARQEA",
    "rnaga": "quantum.rnaga.RNAGA",
    "iqga": "quantum.iqga.IQGA",
    "qea": "quantum.qea.QEA",
    "dcqga": "quantum.dcqga.DCQGA",
    "qpso": "quantum.qpso.QPSO",
    "ga": "general.ga.GA",
    "niche_ga": "general.niche_ga.NICHE_GA",
}

METHODS = tuple(_REGISTRY)

# These need residuals, so only `qcore.fit` names them.
LEAST_SQUARES = "least squares"
AUTO_FOR_SEVERAL = "auto for several objectives"
_FOR_SEVERAL = {AUTO_FOR_SEVERAL: "multi.steady.STEADY", "qmea": "multi.qmea.QMEA"}
_PRIVATE = {LEAST_SQUARES: "general.least_squares.FITTING"} | _FOR_SEVERAL


def _load(place: str) -> Any:
    module, attribute = place.rsplit(".", 1)
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def find_method(name: str) -> Method[Any]:
    if not isinstance(name, str):
        raise TypeError(f"method must be a name, not {name!r}. Choose from: {', '.join(METHODS)}.")
    if (place := (_REGISTRY | _PRIVATE).get(name.lower())) is None:
        raise ValueError(f"There is no method {name!r}. {nearest_name(name, METHODS)}")
    return cast(Method[Any], _load(place))


def name_of_method(name: str, *, several: bool) -> str:
    """The registry's name for what the user calls so, given one objective or several."""
    key = name.lower() if isinstance(name, str) else None
    if several and key not in ("auto", *_FOR_SEVERAL):
        raise ValueError(f"With several objectives, method must be 'auto' or 'qmea', not {name!r}")
    if not several and key in _FOR_SEVERAL:
        raise ValueError(
            f"Method {name!r} is for several objectives: call qcore.pareto, or give an Optimizer "
            "objectives="
        )
    find_method(name)
    return AUTO_FOR_SEVERAL if several and key == "auto" else name.lower()


def check_options(name: str, options: Mapping[str, Any] | None) -> Any:
    """Turn a user's dict into the method's own options."""
    kind = find_method(name).options
    if options is None:
        options = {}
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict such as {{'population': 20}}, not {options!r}")
    known = [field.name for field in dataclasses.fields(kind)]
    for key in options:
        if key not in known:
            raise ValueError(f"Method {name!r} has no option {key!r}. {nearest_name(key, known)}")
    return kind(**options)


def _is_mixed(shape: Shape) -> bool:
    """Integers gain by the mixed search only where they are many, free, and under a budget."""
    has_many_integers = 2 * shape.integers >= shape.variables and not shape.binary
    is_suited = has_many_integers and not (shape.constraints or shape.open_ended)
    return bool(shape.categories or shape.orders) or is_suited


def plan_method(name: str, options: Any, shape: Shape) -> Plan:
    method = find_method(name)
    if (shape.categories or shape.orders) and name not in ("auto", AUTO_FOR_SEVERAL):
        kind = "a Permutation" if shape.orders else "a Choice of more than two values"
        raise ValueError(
            f"Method {name!r} cannot handle {kind}: it moves numbers along a scale. Use "
            "method='auto', or an Integer if the values have an order."
        )
    if shape.noisy:
        if name == "auto" and shape.has_equalities and not (shape.categories or shape.orders):
            name, options = "cmaes", check_options("cmaes", None)  # it is moved onto them
        inner = None if name == "auto" else functools.partial(plan_method, name, options)
        return cast(Plan, _load("noisy.portfolio.plan")(shape, inner))
    if name == "auto" and _is_mixed(shape):
        return cast(Plan, _load("mixed.portfolio.plan")(shape))
    plan = method.plan(options, shape)
    if shape.has_equalities and not method.handles_equalities:
        from qcore.methods.equalities import onto_equalities

        return onto_equalities(plan, shape)
    return plan
