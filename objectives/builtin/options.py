"""Checks of what a campaign file hands to a built-in objective."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from bo_core.errors import InputError, suggest

Options = Mapping[str, Any]


def option_error(key: str, message: str) -> InputError:
    return InputError(message, ("objective", "options", key))


def check_keys(name: str, options: Options, known: Collection[str]) -> None:
    for key in options:
        if key not in known:
            raise option_error(key, f"{name} has no option '{key}'. {suggest(key, known)}")


def check_parameters(name: str, given: Iterable[str], known: Collection[str]) -> None:
    for parameter in given:
        if parameter not in known:
            raise InputError(
                f"{name} has no parameter '{parameter}'. {suggest(parameter, known)}",
                ("parameters", parameter),
            )


def whole_number(options: Options, key: str, default: int, low: int, high: int) -> int:
    value = options.get(key, default)
    if key in options and (type(value) is not int or not low <= value <= high):
        raise option_error(key, f"Give a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def variance(options: Options, key: str) -> float:
    value = options.get(key, 0.0)
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise option_error(key, f"Give a variance, a number of 0 or more, not {value!r}.")
    return float(value)


def text(options: Options, key: str) -> str | None:
    value = options.get(key)
    if value is not None and type(value) not in (str, int):
        raise option_error(key, f"Give one name, not {value!r}.")
    return None if value is None else str(value)
