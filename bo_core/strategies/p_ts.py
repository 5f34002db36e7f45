"""`p-ts`: parallel Thompson sampling (Kandasamy et al.), and `ats-p-ts`, which redraws θ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bo_core.acquisition.pointwise import function_draws
from bo_core.model.posterior import Posterior
from bo_core.strategies.context import Choice, Context

_TOGETHER = 32


def propose(context: Context, count: int) -> Iterator[Choice]:
    return _draws(context, count, context.incumbents.posterior)


def with_fresh_theta(context: Context, count: int) -> Iterator[Choice]:
    redraws = 1 + np.flatnonzero(context.rng.random(count - 1) < context.options["p"])
    for run in np.diff([0, *redraws, count]):
        yield from _draws(context, int(run), context.fresh_posterior(context.options["s"]))


def _draws(context: Context, count: int, posterior: Posterior) -> Iterator[Choice]:
    """A draw from the mixture over θ is one θ, then one function."""
    for rows in context.groups(count, min(_TOGETHER, context.affordable_samples)):
        thetas = np.resize(context.rng.permutation(posterior.samples), rows)
        outlook = context.outlook(posterior).pick(thetas)
        score = function_draws(outlook, context.rng, context.maximiser.candidates)
        for point in context.maximiser.best_each(score, starts=2, steps=20):
            yield Choice(point, "best in one random draw of the model")
