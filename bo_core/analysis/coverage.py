"""What the results leave out, and where the model therefore has only its prior to go by."""

from __future__ import annotations

from collections.abc import Sequence

from bo_core.problem.parameters import MISSING
from bo_core.problem.space import Space
from bo_core.records import Point, Result, as_scalar

NEAR = 0.125
"""A result speaks for the values within this share of the range on either side of it."""


def never_varied(space: Space, results: Sequence[Result]) -> Point:
    """The parameters with one value in all results that did not fail, or MISSING with none."""
    points = [result.params for result in results if not result.failed]
    found = {}
    for name in space.parameters:
        values = {as_scalar(point[name]): point[name] for point in points if name in point}
        if len(values) < 2:
            found[name] = next(iter(values.values()), MISSING)
    return found


def beyond_results(space: Space, results: Sequence[Result], point: Point) -> Point:
    """The values of `point` that are untried choices, or not `NEAR` to the results' range."""
    found = {}
    for name, value in point.items():
        parameter = space.parameters[name]
        seen = [r.params[name] for r in results if not r.failed and name in r.params]
        own, *others = parameter.encode([value, *seen])
        if parameter.ordered and others:
            is_covered = min(others) - NEAR <= own <= max(others) + NEAR
        else:
            is_covered = own in others
        if not is_covered:
            found[name] = value
    return found
