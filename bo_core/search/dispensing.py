"""Rounding proposals to what can be dispensed, so that the sheet and the record say the same."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from bo_core.problem.parameters import Parameter
from bo_core.problem.space import Space
from bo_core.records import Point, as_scalars

EXTRA_DIGITS = 4
TRIES_PER_DIGIT = 512


def as_given(space: Space, points: Sequence[Point], given: Sequence[Point]) -> list[Point]:
    """Decoded points, with the last digits back in the values that a user has `given`."""
    spellings = {
        (name, parameter.decode(parameter.encode([value])[0])): value
        for values in given
        for name, value in values.items()
        if (parameter := space.parameters[name]).levels is None
    }
    return [
        {n: spellings.get((n, v), v) if isinstance(v, float) else v for n, v in point.items()}
        for point in points
    ]


def names_given(point: Point, given: Sequence[Point]) -> set[str]:
    """The parameters whose values in `point` a user has `given`."""
    return {name for values in given for name, value in values.items() if point.get(name) == value}


def rounded(
    space: Space,
    points: Sequence[Point],
    earlier: Iterable[Point],
    given: Sequence[Point] = (),
    repeats: int = 0,
) -> list[Point]:
    """Round each setting that has no step to between 100 and 1,000 levels across its range.

    The result is valid and, but for its last `repeats` points, repeats nothing `earlier`. Where
    that needs more digits, it gets them. Zeros, values that a user has `given` and the rows of
    a candidate table stay as they are.
    """
    if space.listing is not None:
        return list(points)
    exact = {item for values in given for item in as_scalars(values).items()}
    used = {frozenset(as_scalars(point).items()) for point in earlier}
    # Shared settings are rounded for the whole batch, or not at all.
    for with_shared in (True, False):
        found, seen = [], set(used)
        for index, point in enumerate(points):
            free = [
                p
                for name, p in space.parameters.items()
                if p.levels is None and point.get(name) and (name, point[name]) not in exact
            ]
            own = [parameter for parameter in free if not parameter.shared]
            start = next(_roundings(point, [p for p in free if p.shared and with_shared], 0))
            options = (p for extra in range(EXTRA_DIGITS) for p in _roundings(start, own, extra))
            for option in itertools.chain(options, [start]):
                items = frozenset(as_scalars(option).items())
                is_new = items not in seen or index >= len(points) - repeats
                if option == point or (is_new and space.contains(option)):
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
    digits = min(extra + 2 - math.floor(math.log10(span) + 1e-9), 300)  # Floats end at 1e308.
    near = round(value, digits)
    far = round(near + math.copysign(10.0**-digits, value - near), digits)
    near, far = (float(min(max(x, low), high)) + 0.0 for x in (near, far))
    return near, far, abs(far - value) * 10.0**digits
