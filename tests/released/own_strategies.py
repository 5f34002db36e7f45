"""Strategies as a user writes them, which between them use all that docs/extending.md names."""

import numpy as np
import torch

from bo_core.catalogue import Entry, Option
from bo_core.extend import Choice, Context, Draws, Forecast, MonteCarlo, Outlook, Score, greedy


def bold_utility(draws):
    assert isinstance(draws, Draws)
    spread = (draws.value - draws.mean).abs()
    return (draws.value - draws.best).clamp_min(0) + draws.options["daring"] * spread


bold = MonteCarlo(
    bold_utility,
    reason="bold",
    least=0.0,
    against_tried=True,
    own_options={"daring": Option(0.1, "The weight of the spread.")},
)


def widening(context, count):
    assert isinstance(context, Context)
    posterior = context.fresh_posterior(2) if context.options["fresh"] else context.posterior

    def value(at):
        assert isinstance(at, Forecast)
        width = context.options["growth"] * len(context.chosen)
        logarithms = at.log_improvement(0.0) + at.log_probability(0.0)
        return at.mean + width * at.deviation + at.upper_bound(width) + 1e-3 * logarithms

    def next_score(news):
        nonlocal posterior
        posterior = posterior.condition(news)
        outlook = context.outlook(posterior)
        score = outlook.score(value, log_positive=False)
        assert isinstance(outlook, Outlook) and isinstance(score, Score)
        sizes = [len(points) for points in (news, context.pending, context.chosen, context.awaited)]
        return score, f"{context.options['label']} {sizes}"

    return greedy(context, count, next_score)


def peak(context, count):
    score = context.outlook(context.posterior).score(lambda at: at.log_improvement(0.0), True)
    yield Choice(context.maximiser.best(score), "peak")


def fixed(context, count):
    assert isinstance(context.rng, np.random.Generator)
    x = context.tensor([0.25, 1])
    assert x.dtype == torch.float64
    yield Choice(x=x, reason="fixed")


WIDENING = Entry(
    "widening",
    f"{__name__}:widening",
    "A bound that widens with each point.",
    options={
        "growth": Option(0.5, "How much wider each bound is.", low=0, high=5),
        "fresh": Option(False, "Use new samples of θ."),
        "label": Option("wide", "The reason.", choices=("wide", "wider")),
    },
)
FIXED = Entry(
    name="fixed",
    path=f"{__name__}:fixed",
    summary="Always the same point.",
    uses_model=False,
    asynchronous=False,
    sizes_batch=True,
)
REFUSING = Entry(
    "refusing",
    f"{__name__}:fixed",
    "Serves only the plainest problem.",
    refuses=dict.fromkeys(
        (
            "unordered choices",
            "shared settings",
            "linear constraints",
            "formulas or targets",
            "outcome constraints",
            "several objectives",
        ),
        "not here",
    ),
)
