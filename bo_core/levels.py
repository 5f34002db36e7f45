"""With `fidelity`, two searches: one at the full level, and a cheap one that guides it.

The cheap results are a source of the full level's model, just as a related campaign is. So their
scale does not matter, and the model learns how far to follow them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bo_core.problem import Problem
from bo_core.problem.parameters import Parameter
from bo_core.problem.sources import Source
from bo_core.records import History, Result, Value, as_scalar

FIRST_FULL = 3
"""With cheap results to go by, so many at the full level are enough for a model."""
_BANDS = 3
"""A range's cheap levels are pooled into so many sources."""


def at_full_level(problem: Problem, history: History) -> tuple[Problem, History]:
    """Its own results and pending trials, with the cheap results among its sources."""
    goal = problem.goal
    if not goal.full_level:
        return problem, history
    own = replace(
        history,
        results=[result for result in history.results if goal.is_full(result.params)],
        pending=list(filter(goal.is_full, history.pending)),
    )
    cheap = [result for result in history.results if not goal.is_full(result.params)]
    if not (sources := tuple(_as_sources(problem, cheap))):
        return problem, own
    initial = min(problem.initial, FIRST_FULL * problem.replicates)
    return replace(problem, sources=(*problem.sources, *sources), initial=initial), own


def at_cheap_level(problem: Problem, history: History) -> tuple[Problem, History]:
    """All that is not at the full level. No cheap result is the answer, so none is repeated."""
    goal = problem.goal
    own = History(
        results=[result for result in history.results if not goal.is_full(result.params)],
        pending=[point for point in history.pending if not goal.is_full(point)],
        batch=history.batch,
        state=history.state.get("cheap", {}),
    )
    strategy = replace(problem.strategy, repeats=False)
    # A short first design saves little at this level.
    initial = max(problem.initial, 2 * problem.space.dimension * problem.replicates)
    cheap = replace(problem, strategy=strategy, initial=initial, early_stopping=None)
    return replace(cheap, goal=goal.at_any_level()), own


def _as_sources(problem: Problem, results: Sequence[Result]) -> Iterator[Source]:
    space, full = problem.space, problem.goal.full_level
    bands: dict[tuple[str, ...], list[Result]] = defaultdict(list)
    for result in results:
        bands[tuple(_band(space.parameters[n], result.params.get(n)) for n in full)].append(result)
    others = tuple(name for name in space.parameters if name not in full)
    for _, members in sorted(bands.items()):
        name = ", ".join(f"{n} = {_span([r.params.get(n) for r in members])}" for n in full)
        moved = [replace(result, params=result.params | full) for result in members]
        source = Source(name, space, problem.goal, others, moved, skipped=0, is_level=True)
        if source.merits:
            yield source


def _band(parameter: Parameter, value: Value) -> str:
    return str(value if parameter.choices else int(_BANDS * parameter.encode([value])[0]))


def _span(values: Sequence[Value]) -> str:
    shown = sorted(set(map(as_scalar, values)), key=lambda x: (isinstance(x, str), x))
    ends = dict.fromkeys(f"{x:.4g}" if isinstance(x, float) else str(x) for x in shown)
    return " to ".join(dict.fromkeys([next(iter(ends)), next(reversed(ends))]))
