"""Rounding proposals to what can be dispensed, so that the sheet and the record say the same."""

from __future__ import annotations

import itertools
import math
from collections.abc import Container, Iterable, Iterator, Sequence

from bo_core.problem.parameters import Parameter
from bo_core.problem.space import Space
from bo_core.records import Point, as_scalars

EXTRA_DIGITS = 4
TRIES_PER_DIGIT = 512


def rounded(
    space: Space, points: Sequence[Point], earlier: Iterable[Point], exact: Container[str] = ()
) -> list[Point]:
    """Round each setting that has no step to between 100 and 1,000 levels across its range.

    The result is valid and repeats nothing `earlier`. Where that needs more digits, it gets them.
    The parameters in `exact` and the rows of a candidate table stay as they are.
    """
    if space.listing is not None:
        return list(points)
    free = [p for p in space.parameters.values() if p.levels is None and p.name not in exact]
    own = [parameter for parameter in free if not parameter.shared]
    used = {frozenset(as_scalars(point).items()) for point in earlier}
    # A shared setting is rounded for the whole batch, or not at all.
    for shared in ([parameter for parameter in free if parameter.shared], []):
        found, seen = [], set(used)
        for point in points:
            start = next(_roundings(point, shared, 0))
            options = (p for extra in range(EXTRA_DIGITS) for p in _roundings(start, own, extra))
            for option in itertools.chain(options, [start]):
                items = frozenset(as_scalars(option).items())
                if option == point or (items not in seen and space.contains(option)):
                    found.append(option)
                    seen.add(items)
                    break
        if len(found) == len(points):
            break
    return found


def _roundings(point: Point, parameters: Sequence[Parameter], extra: int) -> Iterator[Point]:
    """The nearest rounding, then those that round ever more settings the other way."""
    nearest, others = dict(point), []
    for parameter in parameters:
        if parameter.name in point:
            value = float(point[parameter.name])
            nearest[parameter.name], other, cost = _neighbours(parameter, value, extra)
            if other != nearest[parameter.name]:
                others.append((cost, parameter.name, other))
    flips = [(name, other) for _, name, other in sorted(others)]
    subsets = (s for size in range(len(flips) + 1) for s in itertools.combinations(flips, size))
    for subset in itertools.islice(subsets, TRIES_PER_DIGIT):
        yield nearest | dict(subset)


def _neighbours(parameter: Parameter, value: float, extra: int) -> tuple[float, float, float]:
    """The nearest round value, the one on the other side, and how far that is in last digits."""
    low, high = parameter.low, parameter.high
    span = min(high - low, value) if parameter.log else high - low
    digits = extra + 2 - math.floor(math.log10(span) + 1e-9)
    near = round(value, digits)
    far = round(near + math.copysign(10.0**-digits, value - near), digits)
    near, far = (float(min(max(x, low), high)) + 0.0 for x in (near, far))
    return near, far, abs(far - value) * 10.0**digits
