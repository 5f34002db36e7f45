"""Early stopping, in NumPy alone: the rule, and what a stopped trial teaches the model.

A curve is kept as its *levels* at the *rungs*, the steps 1, 2, 3, 4, 6, 8, 12, 16, …. A level is
the result that the trial would have if it ended there, turned so that higher is better.
"""

from bo_core.stopping.curves import CurveSummary
from bo_core.stopping.rule import Stopper

__all__ = ["CurveSummary", "Stopper"]
