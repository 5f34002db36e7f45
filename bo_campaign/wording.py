"""Numbers, settings and estimates in words, for the terminal and the report alike."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bo_core.records import Estimate, Typed, as_scalar, as_scalars

if TYPE_CHECKING:
    from bo_core.problem.goal import Goal, Measured


_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_LOOKALIKES = str.maketrans("’‘′“”–—−‐‑", "'''\"\"-----")


def fold(text: str) -> str:
    """Text without the differences that a reader would not notice."""
    text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE).translate(_LOOKALIKES))
    return " ".join(text.casefold().split())


def show(value: Any, digits: int = 5) -> str:
    """Floats are shortened, but never to fewer digits than they have before the point."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float) or isinstance(value, Typed):
        return str(value)
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def show_interval(estimate: Estimate) -> tuple[str, str]:
    """The value and `low to high`, with as many digits as the interval's width deserves."""
    width, size = estimate.high - estimate.low, max(abs(estimate.low), abs(estimate.high))
    digits = 4
    if 0 < width < math.inf:
        digits = min(max(3, math.ceil(math.log10(size / width)) + 2), 12)
    value, low, high = (
        show(float(x), digits) for x in (estimate.value, estimate.low, estimate.high)
    )
    return value, f"{low} to {high}"


def show_estimate(estimate: Estimate) -> str:
    return "{} ({})".format(*show_interval(estimate))


def show_pairs(values: Mapping[str, Any], digits: int = 5) -> str:
    return ", ".join(
        f"{name} = {show(value, digits)}" for name, value in as_scalars(values).items()
    )


def show_range(allowed: Mapping[str, Any]) -> str:
    """One of a window's ranges: `40 to 65`, or its choices."""
    if "choices" in allowed:
        return ", ".join(show(as_scalar(choice)) for choice in allowed["choices"])
    low, high = show(allowed["low"]), show(allowed["high"])
    return low if low == high else f"{low} to {high}"


def show_runs(ids: Sequence[int]) -> str:
    """`trial 3`, or `trials 3, 9 and 10, on average`."""
    if len(ids) == 1:
        return f"trial {ids[0]}"
    *first, last = map(str, ids) if len(ids) <= 8 else (*map(str, ids[:3]), f"{len(ids) - 3} more")
    return f"trials {', '.join(first)} and {last}, on average"


def show_verdict(runs: int, confirmed: bool | None) -> str:
    """What repeats have said of an answer with so many runs."""
    if confirmed is None:
        return "It has not been repeated yet."
    if confirmed:
        return f"Confirmed: its {runs} runs bear it out."
    if runs == 1:
        return "Not confirmed: it has one run, and took the place of a setting that was repeated."
    return f"Not confirmed: its {runs} runs do not bear it out."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def goal_values(goal: Goal, known: Mapping[str, float]) -> dict[str, float]:
    """The objectives by label, then the other outcomes that the goal uses, from `Goal.values`."""
    values = {objective.label: objective.value(known) for objective in goal.objectives}
    values |= {name: known.get(name) for name in (*goal.outcomes, *goal.computed)}
    return {name: value for name, value in values.items() if value is not None}


def show_result(goal: Goal, trial: Measured) -> str:
    """A trial's `goal_values`, with their units."""
    pairs = goal_values(goal, goal.values(trial)).items()
    return ", ".join(f"{name} = {show(y)}{_unit_after(goal, name, y)}" for name, y in pairs)


def _unit_after(goal: Goal, name: str, value: float) -> str:
    unit = goal.units.get(name)
    is_bare = not isinstance(value, Typed) or value.text[-1].isdigit()
    return f" {unit}" if unit and is_bare else ""


def with_unit(goal: Goal, name: str) -> str:
    """An outcome's name for the head of a column or a row."""
    return f"{name} [{goal.units[name]}]" if name in goal.units else name


def show_gains(goal: Goal, gains: Mapping[str, float]) -> str:
    """What more trials would bring to each objective, to follow "is expected to"."""
    whose = "the best " if len(gains) > 1 else ""
    parts = [
        f"{whose}{label} by about {show(float(gain), 2)}{_unit_after(goal, label, gain)}"
        for label, gain in gains.items()
    ]
    return f"improve {', and '.join(parts)}"
