"""A strategy and a Monte-Carlo acquisition of your own. See docs/extending.md."""

from bo_core.extend import Entry, MonteCarlo, Option, greedy


def widening(context, count):
    """A confidence bound that widens with each point of the batch."""
    posterior = context.posterior

    def next_score(news):
        nonlocal posterior
        posterior = posterior.condition(news)
        width = context.options["growth"] * len(context.chosen)
        score = context.outlook(posterior).score(
            lambda at: at.mean + width * at.deviation, log_positive=False
        )
        return score, f"best bound at {width:g} deviations"

    return greedy(context, count, next_score)


WIDENING = Entry(
    "widening",
    "my_strategies:widening",
    "A confidence bound that widens with each point of the batch.",
    options={"growth": Option(0.5, "How much wider each point's bound is than the last.")},
)


def squared_improvement(draws):
    return (draws.value - draws.best).clamp_min(0) ** 2


bold_ei = MonteCarlo(squared_improvement, reason="highest expected squared improvement")
