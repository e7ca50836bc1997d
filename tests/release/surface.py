"""Describes the public names, parameters and flags, in a form that JSON can hold."""

import dataclasses
import importlib
import inspect
import re

import jax
import numpy as np
import typer

from jaxsurv import core
from jaxsurv.cli import app

MODULES = ["", ".core", ".losses", ".simulate", ".simulate.papers", ".datasets"]


def parameters(function):
    """As the signature spells them, less the annotations."""
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else " ".join(repr(p.default).split())]
        for p in found
    ]


def members(kind):
    """Fields and properties have no parameters. An estimator offers its settings alone."""
    found = {}
    if dataclasses.is_dataclass(kind):
        found = dict.fromkeys(field.name for field in dataclasses.fields(kind))
    if not any(base.__name__ == "Estimator" for base in kind.__mro__):
        own = (base for base in kind.__mro__ if base.__module__.startswith("jaxsurv"))
        for name in {name for base in own for name in vars(base)} - found.keys():
            value = getattr(kind, name, None)
            found[name] = parameters(value) if inspect.isroutine(value) and name[0] != "_" else None
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def described(value):
    if inspect.ismodule(value):
        return {}
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    # A result that keeps private state is made by the package, never by its user.
    made_by_users = dataclasses.is_dataclass(value) and not any(
        field.name.startswith("_") for field in dataclasses.fields(value)
    )
    return {
        "members": members(value),
        **({"parameters": parameters(value)} if made_by_users else {}),
    }


def returned_types():
    """What the core's functions return, by function."""
    x = np.arange(8.0)
    sample, late = core.Sample(x, x, x > 1), core.Sample(x, x, x > 1, entry=x - 1)
    calls = {
        "conditional_tau": lambda: core.conditional_tau(late),
        "doubly_censored_curve": lambda: core.doubly_censored_curve(x, x > 1, x < 1),
        "generalised_product_limit": lambda: core.generalised_product_limit(x, x > 1, x[:, None]),
        "goodness_of_fit": lambda: core.goodness_of_fit(jax.random.key(0), 1.0, sample),
        "kernel_score": lambda: core.kernel_score(1.0, sample),
        "signed_masses": lambda: core.signed_masses(sample),
        "spline_score": lambda: core.spline_score(1.0, sample),
    }
    types = {name: type(jax.eval_shape(call)) for name, call in calls.items()}
    return {**types, "spline_score.spline": type(jax.eval_shape(calls["spline_score"]).spline)}


def names():
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"jaxsurv{suffix}")
        found |= {f"{module.__name__}.{n}": described(getattr(module, n)) for n in module.__all__}
    return found | {f"{name}()": {"members": members(t)} for name, t in returned_types().items()}


def commands():
    main = typer.main.get_command(app)
    return {"": main, **main.commands}


def choices(command, flag):
    """As the help lists them, between bars."""
    usage, _ = flag.get_help_record(typer.Context(command))
    listed = re.search(r"[<\[{](\S+\|\S+)[>\]}]", usage)
    return listed[1].split("|") if listed else []


def flags():
    return {
        f"{name} {spelling}".strip(): {
            "default": flag.default,
            "required": flag.required,
            "repeats": flag.multiple,
            "switch": getattr(flag, "is_flag", False),
            "place": place if flag.param_type_name == "argument" else None,
            "choices": choices(command, flag),
        }
        for name, command in commands().items()
        for place, flag in enumerate(command.params)
        for spelling in flag.opts
    }
