"""Rounding proposals to what can be dispensed, so that the sheet and the record say the same."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from bo_core.records import Point, Proposal

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter
    from bo_core.problem.space import Space

EXTRA_DIGITS = 4
TRIES_PER_DIGIT = 512


def dispensable(
    space: Space, proposals: Sequence[Proposal], taken: Iterable[Point]
) -> list[Proposal]:
    """Round each setting that has no step to between 100 and 1,000 levels across its range.

    The result is valid and repeats nothing `taken`. Where that needs more digits, it gets them.
    """
    free = [p for p in space.parameters.values() if p.kind == "float" and not p.step]
    points = {frozenset(proposal.params.items()): proposal.params for proposal in proposals}
    used = {frozenset(point.items()) for point in taken}
    own = [parameter for parameter in free if not parameter.shared]
    # A shared setting is rounded for the whole batch, or not at all.
    for shared in ([parameter for parameter in free if parameter.shared], []):
        rounded: dict[frozenset, Point] = {}
        seen = set(used)
        for original, point in points.items():
            start = next(_roundings(point, shared, 0))
            options = (p for extra in range(EXTRA_DIGITS) for p in _roundings(start, own, extra))
            for option in itertools.chain(options, [start]):
                items = frozenset(option.items())
                if option == point or (items not in seen and space.contains(option)):
                    rounded[original] = option
                    seen.add(items)
                    break
        if len(rounded) == len(points):
            break
    return [
        dataclasses.replace(proposal, params=rounded[frozenset(proposal.params.items())])
        for proposal in proposals
    ]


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
