"""The objectives that come with boflow: test functions, three models, and an alloy simulator."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from bo_core.errors import InputError, suggest
from bo_core.records import Point
from objectives.builtin import alloy, boosting, datasets, mlp, svr
from objectives.builtin.functions import FUNCTIONS, add_noise, axis_names, exact_outcomes
from objectives.builtin.options import (
    Options,
    check_keys,
    check_parameters,
    option_error,
    variance,
    whole_number,
)

__all__ = ["NAMES", "check", "load"]

Objective = Callable[[Point, int], dict[str, float]]
MODELS = {"xgboost": boosting.build, "svr": svr.build, "mlp": mlp.build}
NAMES = (*FUNCTIONS, *MODELS, "alloy")
MOST_DIMENSIONS = 1000
MOST_BYTES_CHECKED = 2_000_000
COMPRESSION = {".gz": 10, ".xlsx": 10}


def check(name: str, options: Options, folder: Path, parameter_names: Iterable[str]) -> None:
    """Raise InputError unless the built-in can run with these options and parameters."""
    names = list(parameter_names)
    if name in MODELS:
        source = data_source(name, options, folder)
        if name == "xgboost":
            boosting.check_parameters(names)
        else:
            check_parameters(name, names, svr.PARAMETERS if name == "svr" else mlp.DEFAULTS)
        file = source.file
        if file and file.stat().st_size * COMPRESSION.get(file.suffix, 1) <= MOST_BYTES_CHECKED:
            source.read()
        return
    load(name, options, folder)
    if name == "alloy":
        check_parameters(name, names, alloy.DEFAULTS)
    else:
        check_axes(name, options, names)


def load(name: str, options: Options, folder: Path) -> Objective:
    """The objective, as a function of a setting and the trial's seed. Data are read here, once."""
    if name in MODELS:
        return MODELS[name](data_source(name, options, folder).read())
    if name == "alloy":
        check_keys(name, options, ("noise",))
        noise = variance(options, "noise")
        return lambda params, seed: add_noise(alloy.evaluate(params), noise, seed)
    if name in FUNCTIONS:
        check_keys(name, options, ("noise", "dim", *(["seed"] if name == "gp-draw" else [])))
        noise, draw = variance(options, "noise"), whole_number(options, "seed", 0, 0, 2**32 - 1)
        return lambda params, seed: add_noise(exact_outcomes(name, params, draw), noise, seed)
    raise InputError(
        f"There is no built-in objective '{name}'. {suggest(name, NAMES)}", ("objective", "builtin")
    )


def data_source(name: str, options: Options, folder: Path) -> datasets.Source:
    task = {"svr": "regression", "mlp": "classification"}.get(name)
    check_keys(name, options, datasets.OPTIONS + (() if task else ("task",)))
    return datasets.Source.parse(options, Path(folder), task)


def check_axes(name: str, options: Options, names: list[str]) -> None:
    """A function takes exactly x0, x1, …; a scalable one as many as the campaign has."""
    function = FUNCTIONS[name]
    own = max(len(names), function.least_dim) if function.scalable else len(function.domain)
    dim = whole_number(options, "dim", own, function.least_dim, MOST_DIMENSIONS)
    if dim != own and not function.scalable:
        raise option_error("dim", f"{name} always has {own} dimensions. Remove `dim`.")
    axes = axis_names(dim)
    check_parameters(name, names, axes)
    for axis, (low, high) in zip(axes, function.bounds(dim), strict=True):
        if axis not in names:
            raise InputError(
                f"{name} needs a parameter {axis}. Add `{axis}: {{low: {low}, high: {high}}}`.",
                ("parameters",),
            )
