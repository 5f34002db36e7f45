"""Checks on plain data from a campaign, each failing with the place and the mend."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from bo_core.errors import InputError, KeyPath, suggest


def is_number(value: object) -> bool:
    # The first test only spares the slow one, which would run for every cell of a history.
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def shown(value: object) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "…"


def mapping(value: object, path: KeyPath, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"Expected keys and values but found {shown(value)}. Write {example}.", path
        )
    return value


def known_keys(given: Mapping[Any, Any], known: Collection[str], path: KeyPath) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"Unknown key '{key}'. {suggest(key, known)}", (*path, key))


def listed(value: object) -> list[Any]:
    """One entry or several, as a list."""
    if value is None:
        return []
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def at_most(items: Collection[Any], limit: int, what: str, path: KeyPath) -> None:
    if len(items) > limit:
        raise InputError(f"There are {len(items):,} {what}. Use at most {limit:,}.", path)


def number(value: Any, path: KeyPath, low: float = -math.inf, high: float = math.inf) -> float:
    if not is_number(value) or not -1e300 < value < 1e300:
        raise InputError(
            f"Expected a finite number but found {shown(value)}. "
            "Write it with a decimal point and without quotes or unit, such as 0.5 or 1e-3.",
            path,
        )
    if value < low:
        raise InputError(f"{value} is too small. Use {low:g} or more.", path)
    if value > high:
        raise InputError(f"{value} is too large. Use {high:g} or less.", path)
    return int(value) if isinstance(value, Integral) else float(value)


def integer(value: Any, path: KeyPath, low: float = -math.inf, high: float = math.inf) -> int:
    checked = number(value, path, low, high)
    if checked != int(checked):
        raise InputError(f"{value} is not a whole number. Round it.", path)
    return int(checked)


def flag(value: object, path: KeyPath) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"Found {shown(value)}. Write true or false.", path)
    return value


def one_of(value: object, options: Collection[str], path: KeyPath) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{shown(value)} is not known. {suggest(value, options)}", path)
    return value
