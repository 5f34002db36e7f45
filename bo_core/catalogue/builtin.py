"""The strategies that come with boflow."""

from __future__ import annotations

from dataclasses import replace

from bo_core.catalogue.entry import AUTO, Entry, Option
from bo_core.catalogue.options import (
    ACQUISITION,
    EXPLORING_WIDTH,
    MONTE_CARLO,
    ONE_POINT,
    REDRAW,
    THETA_SETS,
    VARIANCE_CONTROL,
    WIDTH,
    monte_carlo_with,
)

_ENTRIES = [
    Entry(
        "auto",
        "bo_core.strategies.auto:propose",
        "Noisy expected improvement over fantasies, or hypervolume improvement.",
        "The default: pick it unless you have a reason not to.",
    ),
    Entry(
        "ats",
        "bo_core.strategies.ats:propose",
        "Acquisition Thompson sampling: each point has its own fresh samples of θ.",
        "For large batches early on, while the model is unsure of its hyper-parameters.",
        ONE_POINT | THETA_SETS,
    ),
    Entry(
        "j-ats",
        "bo_core.strategies.ats:jittered",
        "ats, with a random jitter j for half of the points.",
        "When the batches of ats are too much alike.",
        {"acquisition": ACQUISITION} | THETA_SETS,
    ),
    Entry(
        "h-ats",
        "bo_core.strategies.ats:hallucinated",
        "ats, with θ sampled as if the earlier points had measured their predictions.",
        "To compare with ats: its sets of θ drift apart within a batch.",
        ONE_POINT | THETA_SETS,
    ),
    Entry(
        "ats-b-lcb",
        "bo_core.strategies.b_lcb:with_fresh_theta",
        "b-lcb, with the samples of θ drawn anew now and then within a batch.",
        "For a well-spread batch that also hedges over θ.",
        EXPLORING_WIDTH | REDRAW | THETA_SETS,
    ),
    Entry(
        "ats-p-ts",
        "bo_core.strategies.p_ts:with_fresh_theta",
        "p-ts, with the samples of θ drawn anew now and then within a batch.",
        "For batches that are much larger than the model's set of θ.",
        REDRAW | THETA_SETS,
    ),
    Entry(
        "b3o",
        "bo_core.strategies.b3o:propose",
        "One trial for each peak of the acquisition, so the batch sizes itself.",
        "When trials cost more than rounds do. batch_size is the upper limit.",
        {
            "acquisition": replace(ACQUISITION, default="lcb"),
            "j": Option(
                AUTO, "The margin of ei and pi (auto: 0), or the multiple of σ in lcb (auto: 2)."
            ),
            "s": Option(4, "Samples of θ that the acquisition averages, at most.", low=1, high=256),
            "c": Option(
                0.85, "Slices start at this share of a chain's height (paper: 0).", high=0.99
            ),
            "min_size": Option(1, "The fewest points in a batch.", low=1, high=10_000),
            "min_weight": Option(0.05, "Drop peaks with less of the mixture's weight.", high=1),
            "keep_weight": Option(
                1.0, "Keep the heaviest peaks up to this total weight (authors: 0.7).", high=1
            ),
            "min_distance": Option(
                0.0, "Drop peaks this near to a tried point, in the unit cube (authors: 0.02)."
            ),
            "ascent": Option(True, "Climb from each component's mean to its peak."),
        },
        asynchronous=False,
        sizes_batch=True,
    ),
    Entry(
        "lp",
        "bo_core.strategies.lp:propose",
        "Local penalisation: the acquisition is damped around each pending and chosen point.",
        "For smooth objectives whose slope is much the same everywhere.",
        ONE_POINT,
    ),
    Entry(
        "liar",
        "bo_core.strategies.liar:propose",
        "Each pending and chosen point is given a made-up result.",
        "A simple, dependable baseline. Lying `worst` spreads a batch most.",
        ONE_POINT
        | {
            "lie": Option(
                "mean",
                "The made-up result: the predicted mean, or the best or worst so far.",
                choices=("mean", "best", "worst"),
            )
        },
    ),
    Entry(
        "b-lcb",
        "bo_core.strategies.b_lcb:propose",
        "GP-BUCB: a confidence bound whose σ allows for the pending and chosen points.",
        "To set the balance of exploring and exploiting by hand, with j.",
        EXPLORING_WIDTH,
    ),
    Entry(
        "ucb-pe",
        "bo_core.strategies.ucb_pe:propose",
        "One point by confidence bound; the rest explore where the optimum could still be.",
        "When mapping the good region matters as much as the best point.",
        WIDTH,
    ),
    Entry(
        "p-ts",
        "bo_core.strategies.p_ts:propose",
        "Parallel Thompson sampling: each point maximises its own draw of the function.",
        "For very large batches in few dimensions.",
    ),
    Entry(
        "random-fill",
        "bo_core.strategies.random_fill:propose",
        "The first point by the acquisition, the rest at random.",
        "As a baseline. With batch_size 1 it is sequential EI, PI or UCB.",
        ONE_POINT,
    ),
    Entry(
        "bop",
        "bo_core.strategies.bop:propose",
        "The largest improvement among local maxima of function draws, where σ is not yet small.",
        "For asynchronous campaigns with noisy results.",
        VARIANCE_CONTROL,
    ),
    Entry(
        "fubar",
        "bo_core.strategies.bop:with_barrier",
        "bop, with a smooth barrier in place of its test on σ.",
        "As bop; its search steers around known places instead of discarding them.",
        VARIANCE_CONTROL | {"z": Option(10.0, "The barrier's exponent.", low=1, high=50)},
    ),
    Entry(
        "qei",
        "bo_core.strategies.myopic:qei",
        "Monte-Carlo expected improvement of the whole batch.",
        "For results without noise.",
        MONTE_CARLO
        | {"incremental": Option(False, "Closed-form EI over at most 128 lasting fantasies.")},
    ),
    Entry(
        "qnei",
        "bo_core.strategies.myopic:qnei",
        "Monte-Carlo expected improvement over the uncertain values of the tried points.",
        "For noisy results; the usual choice in BoTorch and Ax.",
        MONTE_CARLO,
    ),
    Entry(
        "qucb",
        "bo_core.strategies.myopic:qucb",
        "Monte-Carlo upper confidence bound of the whole batch.",
        "To set the balance of exploring and exploiting by hand, with beta.",
        MONTE_CARLO | {"beta": Option(2.0, "For one point, the bound is μ + √beta·σ.")},
    ),
    Entry(
        "qpi",
        "bo_core.strategies.myopic:qpi",
        "Monte-Carlo probability that some point of the batch improves.",
        "To polish a good result in small, safe steps.",
        MONTE_CARLO | {"tau": Option(0.01, "The width of the smoothed step.", low=1e-6)},
    ),
    Entry(
        "qsr",
        "bo_core.strategies.myopic:qsr",
        "Monte-Carlo simple regret: the expected best value in the batch.",
        "For a last batch, which should exploit.",
        MONTE_CARLO,
    ),
    Entry(
        "qes",
        "bo_core.strategies.qes:propose",
        "Entropy search: the batch that tells most about where the optimum lies.",
        "When the final recommendation matters, and the trials' own results do not.",
        monte_carlo_with(samples=16, steps=15)
        | {
            "draws": Option(64, "Draws per fantasy that tell which is best.", low=2, high=4_096),
            "points": Option(16, "Plausible maximisers that are compared.", low=2, high=128),
            "tau": Option(0.05, "The temperature of the softmax over them.", low=1e-6),
        },
    ),
    Entry(
        "qkg",
        "bo_core.strategies.qkg:propose",
        "One-shot knowledge gradient: the batch that most raises the best posterior mean.",
        "For very noisy results, when the final recommendation is what matters.",
        monte_carlo_with(samples=32, joint=True, steps=50),
    ),
    Entry(
        "qnipv",
        "bo_core.strategies.qnipv:propose",
        "Active learning: the batch that most lowers the model's variance over the space.",
        "To predict well everywhere. It does not optimise.",
        monte_carlo_with(steps=15)
        | {"samples": Option(256, "Points that the variance is averaged over.", low=2, high=4_096)},
    ),
    Entry(
        "sobol",
        "bo_core.strategies.design:space_filling",
        "Space-filling points, without a model.",
        "To screen a space, or as a baseline.",
        uses_model=False,
    ),
    Entry(
        "random",
        "bo_core.strategies.design:at_random",
        "Uniform random points, without a model.",
        "As a baseline.",
        uses_model=False,
    ),
]
STRATEGIES = {entry.name: entry for entry in _ENTRIES}
