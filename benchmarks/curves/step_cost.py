"""What the rule costs a step, with 1,000 trials of 1,000 steps that all run to their end."""

from __future__ import annotations

import pickle
import time

import numpy as np

from bo_core.problem import Problem
from bo_core.records import Result
from bo_core.stopping import Stopper

TRIALS = STEPS = 1000


def main() -> None:
    problem = Problem.build({"x": {"low": 0, "high": 1}}, {"minimize": "y"}, early_stopping=True)
    stopper, rng, seconds = Stopper(problem), np.random.default_rng(0), 0.0
    for trial, floor in enumerate(rng.random(TRIALS).tolist()):
        losses = (floor + np.arange(1, STEPS + 1) ** -0.5 + rng.normal(0, 0.01, STEPS)).tolist()
        began = time.process_time()
        for step, loss in enumerate(losses, 1):
            stopper.report(trial, step, {"y": loss})
        stopper.end(trial, Result({"x": floor}, {"y": losses[-1]}))
        seconds += time.process_time() - began
    kept = len(pickle.dumps(stopper)) - len(pickle.dumps(Stopper(problem)))
    print(f"{1e6 * seconds / TRIALS / STEPS:.1f} µs a step; {kept / TRIALS:.0f} bytes kept a trial")


if __name__ == "__main__":
    main()
