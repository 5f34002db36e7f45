"""The runs of each tried setting, and what repeats say of the measuring. Loads without torch."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from bo_core.records import Point, Result, as_scalars, side_of

_SAME = 1e-6
"""In deviations of the results: two values that differ by less are the same but for rounding."""
_USUAL_NOISE = 0.2
_PROOF = math.log(100)
"""Results count as exact once noise would give such equal repeats less than once in 100 times."""


def setting_key(point: Point) -> Hashable:
    """Equal for two runs of one setting."""
    return frozenset(
        (name, f"{value:.10g}" if type(value) in (int, float) else str(value))
        for name, value in as_scalars(point).items()
    )


def runs_by_setting(results: Sequence[Result], ignored: Collection[str] = ()) -> list[list[int]]:
    """The indices of the completed results, by setting, in the order of their first runs.

    The runs of a setting may differ in the `ignored` parameters.
    """
    runs: dict[Hashable, list[int]] = {}
    for index, result in enumerate(results):
        if result.completed:
            chosen = {name: x for name, x in result.params.items() if name not in ignored}
            runs.setdefault(setting_key(chosen), []).append(index)
    return list(runs.values())


def repeatability(results: Sequence[Result], outcome: str) -> bool | None:
    """True if repeats prove an outcome exact, False if they or a `_sem` show noise, else None.

    Equal repeats prove little where values are coarse, and nothing at a value that other settings
    have too, such as a yield of 0.
    """
    if any(r.completed and r.outcomes.get(f"{outcome}_sem") for r in results):
        return False
    settings = [
        values for runs in runs_by_setting(results) if (values := _values(results, runs, outcome))
    ]
    firsts = np.array([values[0] for values in settings])
    if not (repeated := [values for values in settings if len(values) > 1]):
        return None
    # By quartiles where it can be, so that one diverged loss does not make all others equal.
    spread = float(np.subtract(*np.quantile(firsts, [0.75, 0.25])) or np.ptp(firsts))
    if any(max(values) - min(values) > _SAME * spread for values in repeated):
        return False
    if not spread:
        return None
    telling = sum(len(values) - 1 for values in repeated if (firsts == values[0]).sum() == 1)
    each = math.log(max(2.5 * _USUAL_NOISE * spread / _resolution(firsts.tolist(), spread), 1))
    return True if telling * each > _PROOF else None


def _values(results: Sequence[Result], runs: Iterable[int], outcome: str) -> list[float]:
    values = (results[index].outcomes.get(outcome) for index in runs)
    return [float(y) for y in values if y is not None and math.isfinite(y) and not side_of(y)]


def _resolution(values: Sequence[float], spread: float) -> float:
    """The last decimal place that the values use."""
    first = -math.floor(math.log10(min(max(spread, 1e-290), 1e290)))
    for digits in range(first, first + 6):
        if all(math.isclose(round(value, digits), value, rel_tol=1e-13) for value in values):
            return 10.0**-digits
    return _SAME * spread
