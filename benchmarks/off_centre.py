"""What the model's trend gives and costs when the optimum is not in the middle of the box.

Ackley and Levy have theirs there, which flatters a model that distrusts the edges.
"""

from __future__ import annotations

import functools

from benchmarks import tuning
from benchmarks.problems import entry
from objectives.builtin.functions import FUNCTIONS, gp_draw

CONTENDERS = ("auto", "auto:model.trend=false", "random")

# The optimum lies at 0.3 of each range, at 0.2, at 0.92, and wherever it was drawn.
PROBLEMS = {
    "ackley5-noisy-moved": entry(
        tuning.formula,
        FUNCTIONS["ackley"].formula,
        [(-19.66, 45.88)] * 5,
        0.0,
        noise=0.25,
        batch_size=4,
    ),
    "levy10-moved": entry(tuning.formula, FUNCTIONS["levy"].formula, [(-3, 17)] * 10, 0.0),
    "schwefel6": entry(tuning.formula, tuning.schwefel, [(-500, 500)] * 6, 0.0),
    "gp-draw10": entry(tuning.formula, functools.partial(gp_draw, seed=0), [(0, 1)] * 10, None),
}
