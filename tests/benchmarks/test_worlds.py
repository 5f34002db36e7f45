import numpy as np
import pytest

from benchmarks.real.run import Player
from benchmarks.task import Task
from benchmarks.worlds import problems, report, run
from benchmarks.worlds.world import WORLDS


def test_the_messy_world_has_the_errors_that_it_states():
    rng = np.random.default_rng(0)
    errors = np.array([WORLDS["messy"].errors(50, rng) for _ in range(2_000)])
    offsets = np.median(errors, axis=1)
    rest = errors - offsets[:, None]
    assert offsets.std() == pytest.approx(0.4, abs=0.02)
    assert (np.abs(rest) > 1).mean() == pytest.approx(0.05, abs=0.005)
    assert rest[np.abs(rest) < 1].std() == pytest.approx(0.2, abs=0.01)
    assert not WORLDS["exact"].errors(5, rng).any()


def test_an_answer_is_scored_by_its_truth_and_not_by_what_was_measured(monkeypatch):
    box, x = {"x": {"low": 0, "high": 1}}, np.linspace(0, 1, 1_001)
    task = Task("slope", box, lambda point: {"y": point["x"]}, ("y",), False, **problems.PROTOCOL)
    monkeypatch.setattr(problems, "load", lambda *_: problems.RealProblem(task, x))
    built = []

    class Recording(Player):
        def build(self, *arguments):
            built.append(super().build(*arguments))
            return built[-1]

    record = run.campaign(Recording("optuna-tpe"), run.Job("messy", "ranges", "slope", 0))
    measured = [outcomes["y"] for outcomes in built[0].outcomes]
    luckiest = built[0].points[int(np.argmin(measured))]["x"]
    assert (len(measured), record["held"]) == (48, [])
    assert min(measured) < 0 < luckiest
    assert record["regret"][-1] == pytest.approx(luckiest / x.std(), rel=1e-3)


def test_the_report_pairs_runs_by_problem_and_seed():
    def runs(*regrets):
        shared = {"problem": "messy/ranges/a", "score": 1, "seconds": 1, "held": [True, False]}
        return [shared | {"seed": seed, "regret": [r]} for seed, r in enumerate(regrets)]

    text = report.report({"boflow": runs(0.1, 0.3, 9), "peer": runs(0.2, 0.6)}, "boflow")
    assert "| messy | peer | 2 | 0.20 | 0.40 | -0.20 ± 0.10 | 0.5 ± 0 |" in text
    assert "| messy | boflow | 3 | 50 ± 0 |" in text
