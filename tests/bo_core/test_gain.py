import numpy as np
import pytest

from bo_core import Optimizer
from bo_core.analysis import Analysis


@pytest.mark.parametrize("goal", [{"maximize": "y"}, {"maximize": ["y", "z"]}])
def test_a_shortlist_promises_what_the_whole_list_does(monkeypatch, goal):
    level = {"low": 0, "high": 29, "type": "int"}
    optimizer = Optimizer({"a": level, "b": level}, goal, model={"inference": "map"})
    points = optimizer.problem.space.sample_points(10)
    outcomes = [{"y": np.sin(p["a"] / 6) + p["b"] / 30, "z": np.cos(p["b"] / 7)} for p in points]
    optimizer.tell(points, outcomes)
    analysis = Analysis(optimizer.problem, optimizer.history)
    short = analysis.gain(3)
    monkeypatch.setattr("bo_core.analysis.gain._SHORTLIST", 10_000)
    whole = analysis.gain(3)
    assert whole.total > 0 and short.total == pytest.approx(whole.total, rel=0.15)
    assert len(short.each) == len(optimizer.problem.goal.objectives)
