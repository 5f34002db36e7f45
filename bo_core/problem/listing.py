"""Spaces that are a list of settings: a small grid, or a table of candidates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import InputError
from bo_core.problem.parameters import parents_first
from bo_core.problem.validity import Validity
from bo_core.records import Point

MAX_CANDIDATES = 100_000
_MAX_LISTED = 5_000
_MAX_PARTIAL = 200_000
_MAX_PARTIAL_ENTRIES = 4_000_000

Candidates = Sequence[Mapping[str, Any]] | Callable[[], Sequence[Mapping[str, Any]]]
"""Rows, or what reads them once they are needed. Recording a result does not need them."""


@dataclass(frozen=True)
class CandidateTable:
    """A table's valid rows, once each: encoded as `x`, and as `points` by their keys.

    `left_out` says how many rows are no valid settings, and why; else it is empty.
    """

    x: np.ndarray
    points: dict[bytes, Point]
    left_out: str


def valid_grid(space: Validity) -> np.ndarray | None:
    """Grow the valid rows column by column, and give up as soon as they are many."""
    if not space.discrete.all():
        return None
    x = np.array([[p.absent for p in space.parameters.values()]])
    known, constraints = np.zeros(space.dimension, dtype=bool), space.constraints
    limit = _MAX_LISTED
    if constraints or space.forbidden:
        limit = min(_MAX_PARTIAL, _MAX_PARTIAL_ENTRIES // space.dimension)
    for name in parents_first(space.parameters):
        p, column = space.parameters[name], space.column(name)
        count = p.levels or 1
        applies = space.active(x)[:, column]
        if int(applies.sum()) * count > limit:
            return None
        grown = np.repeat(x[applies], count, axis=0)
        grown[:, column] = p.at_level(np.arange(len(grown)) % count)
        x = np.vstack([x[~applies], grown])
        known[column] = True
        hopeless = constraints.hopeless(space.natural(x), known[constraints.columns])
        x = x[~hopeless.any(-1) & ~space.is_forbidden(x, space.active(x) & known)]
    return x if len(x) <= _MAX_LISTED else None


def read_candidates(space: Validity, candidates: Sequence[Mapping[str, Any]]) -> CandidateTable:
    checks.at_most(candidates, MAX_CANDIDATES, "candidate rows", ("candidates",))
    parameters = [space.parameters[name] for name in parents_first(space.parameters)]
    for p in parameters:
        if p.measured and p.levels is None:
            raise InputError(
                "A table of candidates cannot list every value of a measured range. "
                "Give it a step or choices.",
                ("parameters", p.name, "measured"),
            )
    points, sources = [], []
    for index, row in enumerate(candidates):
        point: Point = {}
        for p in parameters:
            if p.when and not p.is_active(point):
                continue
            if p.name not in row or not p.admits(value := row[p.name]):
                break
            if not (p.numeric or isinstance(value, str)):
                value = p.spelled(value)
            point[p.name] = round(value) if p.kind == "int" else value
        else:
            points.append(point)
            sources.append(index)
    x = space.encode(points)
    valid = np.flatnonzero(space.valid(x))
    if not len(valid):
        reason = _why_not(space, (candidates or [{}])[0])
        raise InputError(
            f"No row of the table is a valid setting. In the first, {reason}.", ("candidates",)
        )
    left_out = ""
    if invalid := set(range(len(candidates))) - {sources[i] for i in valid}:
        left_out = (
            f"{len(invalid):,} of the table's {len(candidates):,} settings cannot be proposed. "
            f"In the first of them, {_why_not(space, candidates[min(invalid)])}."
        )
    by_key = {key: points[i] for key, i in zip(space.keys(x[valid]), valid, strict=True)}
    return CandidateTable(space.distinct(x[valid]), by_key, left_out)


def _why_not(space: Validity, row: Mapping[str, Any]) -> str | None:
    applying = (name for name, p in space.parameters.items() if name in row and p.is_active(row))
    return space.violation({name: row[name] for name in applying})
