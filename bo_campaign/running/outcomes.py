"""Turn whatever an objective reported into named, finite numbers."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from bo_campaign.running.events import TrialError

MAX_OUTCOMES = 1000
MAX_STEP_OUTCOMES = 50
MAX_NESTING = 8


def flatten(reported: Mapping[Any, Any], prefix: str = "", depth: int = 1) -> Iterator[Any]:
    """Pairs of name and value, where {"val": {"loss": 1}} gives the name `val.loss`."""
    for key, value in reported.items():
        if not isinstance(value, Mapping):
            yield f"{prefix}{key}", value
        elif depth < MAX_NESTING:
            yield from flatten(value, f"{prefix}{key}.", depth + 1)


def as_number(value: Any) -> float | None:
    """The value of a Python, NumPy or torch scalar, of a one-element array, or of a numeral."""
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, RuntimeError):
        return None


def listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:20]) + (", …" if len(names) > 20 else "")


def read_step(reported: Any, wanted: Sequence[str]) -> dict[str, float]:
    """The numbers of one step, where NaN means that it diverged. Empty without any of `wanted`."""
    if not isinstance(reported, Mapping):
        reported = {wanted[0]: reported} if len(wanted) == 1 else {}
    outcomes: dict[str, float] = {}
    for name, value in flatten(reported):
        is_spare = isinstance(value, str) or len(outcomes) >= MAX_STEP_OUTCOMES
        if (name in wanted or not is_spare) and (number := as_number(value)) is not None:
            outcomes[name] = number
    return outcomes if any(name in outcomes for name in wanted) else {}


def read_outcomes(
    reported: Any,
    wanted: Sequence[str],
    worded: Collection[str] = (),
    optional: Collection[str] = (),
) -> dict[str, Any]:
    """Every finite number in `reported`. Raises TrialError unless the goal can use it.

    The outcomes that may be `worded`, as "trace" or "<5", keep such a text. NaN is no fault in
    the `optional` ones, which cannot always be measured.
    """
    if not isinstance(reported, Mapping):
        is_text = isinstance(reported, str) and wanted[0] in worded
        if len(wanted) > 1 or (as_number(reported) is None and not is_text):
            expected = "a number, or a dict" if len(wanted) == 1 else "a dict"
            raise TrialError(
                f"The objective returned {reprlib.repr(reported)}. "
                f"Return {expected} with {listed(wanted)}."
            )
        reported = {wanted[0]: reported}

    needed = {*wanted, *(f"{name}_sem" for name in wanted)}
    outcomes: dict[str, Any] = {}
    faults = []
    for name, value in flatten(reported):
        if name not in needed and (isinstance(value, str) or len(outcomes) >= MAX_OUTCOMES):
            continue
        number = as_number(value)
        if number is not None and math.isfinite(number):
            outcomes[name] = number
        elif number is None and name in worded and isinstance(value, str):
            outcomes[name] = value
        elif name in wanted and value is not None and name not in optional:
            shown = reprlib.repr(value if number is None else number)
            faults.append(f"The outcome '{name}' is {shown}, not a finite number.")
    if faults:
        raise TrialError(" ".join(faults), outcomes=outcomes)
    if not any(name in outcomes for name in wanted):
        found = listed(list(outcomes)) or "no number"
        raise TrialError(
            f"Looked for {listed(wanted)}, but the objective reported {found}.", outcomes=outcomes
        )
    return outcomes
