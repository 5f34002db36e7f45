"""`b-lcb`: GP-BUCB (Desautels et al.), and `ats-b-lcb`, which redraws θ (De Palma et al.)."""

from __future__ import annotations

from collections.abc import Iterator

from torch import Tensor

from bo_core.acquisition.outlook import Score
from bo_core.acquisition.pointwise import REASONS, acquisition
from bo_core.model.posterior import Posterior
from bo_core.strategies.context import Choice, Context, greedy


def propose(context: Context, count: int) -> Iterator[Choice]:
    return _bounds(context, count, context.posterior, redraw=0.0)


def with_fresh_theta(context: Context, count: int) -> Iterator[Choice]:
    return _bounds(context, count, _fresh(context), context.options["p"])


def _fresh(context: Context) -> Posterior:
    return context.fresh_posterior(context.options["s"]).cached_at(context.maximiser.candidates)


def _bounds(context: Context, count: int, posterior: Posterior, redraw: float) -> Iterator[Choice]:
    def next_score(news: Tensor) -> tuple[Score, str]:
        nonlocal posterior
        if len(context.chosen) and context.rng.random() < redraw:
            posterior, news = _fresh(context), context.awaited
        posterior = posterior.condition(news)
        return acquisition(context.outlook(posterior), "lcb", context.options["j"]), REASONS["lcb"]

    return greedy(context, count, next_score)
