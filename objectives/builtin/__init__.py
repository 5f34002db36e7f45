"""The objectives that come with boflow: test functions, three models, and an alloy simulator."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bo_core import checks
from bo_core.errors import InputError, suggest
from bo_core.records import Point
from objectives.builtin import alloy, boosting, datasets, mlp, svr
from objectives.builtin.functions import FUNCTIONS, add_noise, axis_names, exact_outcomes
from objectives.builtin.options import (
    PATH,
    BoostingOptions,
    DataOptions,
    DrawOptions,
    FunctionOptions,
    NoiseOptions,
    Options,
    check_parameters,
    option_error,
)

__all__ = ["NAMES", "OPTIONS", "check", "load"]

MODELS = {"xgboost": boosting.build, "svr": svr.build, "mlp": mlp.build}
NAMES = (*FUNCTIONS, *MODELS, "alloy")
OPTIONS: dict[str, type[checks.Definition]] = {
    **dict.fromkeys(FUNCTIONS, FunctionOptions),
    **dict.fromkeys(MODELS, DataOptions),
    "gp-draw": DrawOptions,
    "xgboost": BoostingOptions,
    "alloy": NoiseOptions,
}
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
    given = parse_options(name, options)
    if name == "alloy":
        check_parameters(name, names, alloy.DEFAULTS)
    else:
        check_axes(name, given.dim, names)


def load(name: str, options: Options, folder: Path) -> Callable[[Point, int], dict[str, float]]:
    """The objective, as a function of a setting and the trial's seed. Data are read here, once."""
    if name in MODELS:
        return MODELS[name](data_source(name, options, folder).read())
    given = parse_options(name, options)
    if name == "alloy":
        return lambda params, seed: add_noise(alloy.evaluate(params), given.noise, seed)
    draw = given.seed if name == "gp-draw" else 0
    return lambda params, seed: add_noise(exact_outcomes(name, params, draw), given.noise, seed)


def parse_options(name: str, options: Options) -> Any:
    if name not in OPTIONS:
        mend = suggest(name, NAMES)
        raise InputError(
            f"There is no built-in objective '{name}'. {mend}", ("objective", "builtin")
        )
    return checks.parse(OPTIONS[name], options, PATH)


def data_source(name: str, options: Options, folder: Path) -> datasets.Source:
    given = parse_options(name, options)
    task = {"svr": "regression", "mlp": "classification"}.get(name) or given.task
    return datasets.Source.parse(given, Path(folder), task)


def check_axes(name: str, dim: int | None, names: list[str]) -> None:
    """A function takes exactly x0, x1, …; a scalable one as many as the campaign has."""
    function = FUNCTIONS[name]
    own = max(len(names), function.least_dim) if function.scalable else len(function.domain)
    dim = checks.parse(int, dim or own, (*PATH, "dim"), ge=function.least_dim)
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
