import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from bo_core import InputError, Optimizer
from bo_core.analysis import Analysis
from bo_core.model import gp, inference
from tests.bo_core.test_choosing import LOW, UNIT, distinct, run


def started(**options):
    optimizer = Optimizer({"x": UNIT, "kind": {"choices": ["a", "b"]}}, LOW, initial=5, **options)
    run(optimizer, lambda p: (p["x"] - 0.3) ** 2 + (p["kind"] == "a"), [6])
    return optimizer


def broken(*arguments, **options):
    raise torch.linalg.LinAlgError("no factor")


@pytest.mark.parametrize("step", ["fit_map", "sample_theta"])
def test_a_failed_fit_falls_back_to_a_simpler_one(monkeypatch, step):
    optimizer = started()
    monkeypatch.setattr(inference, step, broken)
    with pytest.warns(RuntimeWarning, match="simpler one"):
        assert distinct(optimizer.ask(4)) == 4
    assert optimizer.last_batch.proposals[0].prediction


@pytest.mark.parametrize("method", ["exact", "fantasise"])
def test_without_any_model_points_fill_the_space(monkeypatch, method):
    optimizer = started()
    monkeypatch.setattr(gp.GP, method, broken)
    with pytest.warns(RuntimeWarning) as caught:
        assert distinct(optimizer.ask(4)) == 4
    assert "fill the space" in str(caught[-1].message)
    monkeypatch.undo()
    optimizer.ask(1)
    assert not optimizer.last_batch.warnings


def test_jitter_is_reported(monkeypatch):
    optimizer, factorise = started(), gp.cholesky
    monkeypatch.setattr(gp, "cholesky", lambda matrix: factorise(matrix, 1e-7))
    with pytest.warns(RuntimeWarning, match="jitter of 1e-07"):
        optimizer.ask(1)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_only_warns():
    with pytest.warns(RuntimeWarning, match="uses the CPU"):
        assert len(started(model={"device": "cuda"}).ask(2)) == 2


def test_the_callers_thread_count_survives():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        started().ask(1)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("point", "outcome", "words"),
    [
        ({"x": 0.5, "kind": "A"}, 1, "Did you mean 'a'"),
        ({"x": 0.5}, 1, "kind: 'kind' has no value"),
        ({"x": 0.5, "kind": "a", "knd": 1}, 1, "Unknown key"),
        ({"x": math.nan, "kind": "a"}, 1, "finite number"),
        ({"x": 0.5, "kind": "a"}, "1,5", "not a number"),
        ({"x": 0.5, "kind": "a"}, {"loss": 1}, "needs y"),
    ],
)
def test_a_mistake_in_tell_records_nothing(point, outcome, words):
    optimizer = Optimizer({"x": UNIT, "kind": {"choices": ["a", "b"]}}, LOW)
    asked = optimizer.ask(1)
    with pytest.raises(InputError, match=words):
        optimizer.tell([*asked, point], [0.0, outcome])
    assert (optimizer.results, optimizer.pending) == ([], asked)


def test_tell_takes_frames_arrays_and_failures():
    optimizer = Optimizer({"x": UNIT, "n": {"low": 1, "high": 9, "type": "int"}}, LOW)
    points = optimizer.ask(5)
    optimizer.tell(pd.DataFrame(points[:2]), np.array([1.0, math.nan]))
    optimizer.tell(points[2], {"y": torch.tensor(2.0), "seconds": 3})
    optimizer.abandon(points[3])
    assert [r.params for r in optimizer.results] == points[:3]
    assert [r.failed for r in optimizer.results] == [False, True, False]
    assert optimizer.results[2].outcomes == {"y": 2, "seconds": 3}
    assert optimizer.pending == points[4:]


@pytest.fixture(scope="module")
def noisy():
    optimizer, rng = (
        Optimizer(dict.fromkeys("abc", UNIT), {"maximize": "y"}),
        np.random.default_rng(0),
    )
    run(optimizer, lambda p: 100 - 40 * (p["a"] - 0.4) ** 2 + 4 * p["b"] + rng.normal(0, 1), [80])
    return Analysis(optimizer.problem, optimizer.history)


def test_the_recommendation_sees_through_noise(noisy):
    answer = noisy.answer()
    params, estimate = answer.recommended.params, answer.recommended.estimates["y"]
    truth = 100 - 40 * (params["a"] - 0.4) ** 2 + 4 * params["b"]
    assert truth > 103.3
    assert estimate.low < truth < estimate.high < estimate.low + 4
    assert answer.tried.estimates["y"].value < answer.outcomes["y"]


def test_leave_one_out_intervals_cover(noisy):
    results, rows = noisy.history.results, noisy.leave_one_out()["y"]
    assert 0.88 < np.mean([e.low <= results[i].outcomes["y"] <= e.high for i, e in rows]) < 1
    errors = [e.value - results[i].outcomes["y"] for i, e in rows]
    assert 0.8 < np.std(errors) < 1.4


def test_importance_follows_the_variances(noisy):
    a = np.linspace(0, 1, 1001)
    parts = np.array([np.var(40 * (a - 0.4) ** 2), np.var(4 * a), 0])
    assert list(noisy.importance()["y"].values()) == pytest.approx(parts / parts.sum(), abs=0.06)


def test_the_samples_of_theta_show_which_parameter_is_idle(noisy):
    theta = noisy.model.theta["y"]
    assert all(estimate.low < estimate.high for estimate in theta.values())
    assert theta["lengthscale c"].value > 3 * theta["lengthscale a"].value


def test_the_chance_of_success_is_low_only_where_trials_failed():
    optimizer, ends = Optimizer({"x": UNIT}, LOW), [{"x": 0.1}, {"x": 0.9}]

    def chances_after(xs, value):
        optimizer.tell([{"x": x} for x in xs], [value(x) for x in xs])
        return Analysis(optimizer.problem, optimizer.history).success_probability(ends)

    assert chances_after(np.linspace(0, 0.5, 10).tolist(), lambda x: x) == [1, 1]
    safe, risky = chances_after(np.linspace(0.6, 1, 10).tolist(), lambda x: np.nan)
    assert safe > 0.8 and risky < 0.2


def test_the_expected_gain_is_in_natural_units_and_dwindles():
    def gain(scale, sizes):
        optimizer = Optimizer({"a": UNIT, "b": UNIT}, LOW)
        run(optimizer, lambda p: scale * ((p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2), sizes)
        return Analysis(optimizer.problem, optimizer.history).expected_gain(4)

    early = gain(1, [6])
    assert gain(1024, [6]) == pytest.approx(1024 * early, rel=1e-3)
    assert 0 <= gain(1, [6, 4, 4, 4]) < early / 10


def test_the_example_in_the_manual_runs():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert len(names["optimizer"].results) == 20


def test_a_default_on_some_parameters_is_in_the_first_trial():
    parameters = {"lr": {"low": 0, "high": 1, "default": 0.87}, "b": {"low": 0, "high": 1}}
    (first, *_) = Optimizer(parameters, {"minimize": "y"}, ["lr + b <= 1"], "sobol").ask(3)
    assert first["lr"] == 0.87 and first["b"] <= 0.13
