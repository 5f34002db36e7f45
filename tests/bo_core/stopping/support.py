import math

from bo_core import Result
from bo_core.problem import Problem

X = {"x": {"low": 0, "high": 1}}
LENGTH = 50
QUICK = {"inference": "map"}


def problem(goal=None, early_stopping=True, **options):
    return Problem.build(X, goal or {"minimize": "loss"}, early_stopping=early_stopping, **options)


def decay(floor, speed=0.3, length=LENGTH):
    return [(step, floor + math.exp(-speed * step)) for step in range(1, length + 1)]


def whole(curve, x=0.5, **others):
    return Result({"x": x}, {"loss": curve[-1][1], **others}, curves={"loss": curve})


def stopped(curve, step, x=0.5):
    return Result(
        {"x": x}, {"loss": curve[step - 1][1]}, stopped=True, curves={"loss": curve[:step]}
    )


def stop_step(stopper, curve, trial=0):
    """The step at which the trial is stopped, or None. The stopper learns nothing from it."""
    steps = (step for step, loss in curve if not stopper.report(trial, step, {"loss": loss}))
    step = next(steps, None)
    stopper.end(trial)
    return step
