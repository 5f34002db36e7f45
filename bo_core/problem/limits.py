"""What a goal's limits come to, given the kinds of its outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bo_core.errors import InputError, KeyPath
from bo_core.problem.formulas import Comparison, Formula
from bo_core.problem.objective import Objective
from bo_core.problem.outcomes import OutcomeDefinition

MARGIN = "margin"
Declared = Mapping[str, OutcomeDefinition]


def graded_limits(comparison: Comparison, declared: Declared, path: KeyPath) -> list[Comparison]:
    """`==` on a grade, or on a pass or fail, as the one or two inequalities that can fail."""
    bound = _bound(comparison)
    entry = declared.get(bound[0]) if bound else None
    if comparison.relation != "==" or not bound or not entry or not entry.is_graded:
        return [comparison]
    name, _, value = bound
    low, high = entry.limits
    if not value.is_integer() or not low <= value <= high:
        raise InputError(f"'{name}' is a whole number from {low:g} to {high:g}. Give one.", path)
    sides = [side for side, end in ((1, low), (-1, high)) if value != end]
    return [replace(comparison, slack=_slack(name, side, value), relation=">=") for side in sides]


def implied_limits(
    formulas: Sequence[Formula], constraints: Sequence[Comparison], declared: Declared
) -> list[Comparison]:
    """An outcome in the `formulas` can be measured only under its `when`, so that is a limit."""
    names = [name for formula in formulas for name in formula.names if name in declared]
    gates = dict.fromkeys(item for name in names for item in declared[name].when.items())
    stated = list(map(_bound, constraints))
    return [
        Comparison(f"{gate} == {verdict}", _slack(gate, 2 * verdict - 1, verdict), ">=")
        for gate, verdict in gates
        if (gate, 2 * verdict - 1, verdict) not in stated
    ]


def margin(constraints: Sequence[Comparison], declared: Declared) -> Objective:
    """The least room that a limit has to spare, as a share of its scale.

    That is half the width of a band, or the outcome's range, or the limit itself. A pass has no
    room to measure, so it counts only where all limits are of that kind.
    """
    bounds = [bound for bound in map(_bound, constraints) if bound]
    rooms: list[Formula] = []
    verdicts: list[Formula] = []
    for constraint in constraints:
        slack, entry = constraint.slack, None
        scale = abs((slack.linear() or ({}, 0.0))[1]) or 1.0
        if bound := _bound(constraint):
            name, side, value = bound
            entry, scale = declared.get(name), abs(value) or 1.0
            opposite = [abs(v - value) / 2 for n, s, v in bounds if (n, s) == (name, -side)]
            width = entry.limits[1] - entry.limits[0] if entry else float("inf")
            scale = min(opposite, default=0.0) or (scale if width == float("inf") else width)
            slack = _slack(name, side, value - 0.5 * side * bool(entry and entry.is_graded))
        room = Formula("/", operands=(slack, Formula("number", scale)))
        (verdicts if entry and entry.type == "pass_fail" else rooms).append(room)
    return Objective(MARGIN, "maximize", Formula("min", operands=tuple(rooms or verdicts)))


def _bound(comparison: Comparison) -> tuple[str, int, float] | None:
    """A limit on one name as (name, side, value), with side +1 for "at least"."""
    form = comparison.slack.linear()
    if form is None or len(form[0]) != 1 or not all(form[0].values()):
        return None
    ((name, coefficient),) = form[0].items()
    return name, 1 if coefficient > 0 else -1, -form[1] / coefficient


def _slack(name: str, side: int, value: float) -> Formula:
    pair = (Formula("name", name), Formula("number", float(value)))
    return Formula("-", operands=pair if side > 0 else pair[::-1])
