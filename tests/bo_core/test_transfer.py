"""`learn_from`: related campaigns guide the search, as far as the results bear them out."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import multivariate_normal, spearmanr
from torch.testing import assert_close

from bo_core import Optimizer, steps
from bo_core.analysis import Analysis
from bo_core.catalogue import STRATEGIES
from bo_core.errors import InputError
from bo_core.model import sources
from bo_core.model.gp import GP
from bo_core.model.likelihood import MarginalLikelihood
from bo_core.strategies.guided import REASON

UNIT = {"low": 0, "high": 1}
SQUARE = {"a": UNIT, "b": UNIT}
QUICK = {"samples": 4, "warmup": 12, "steps": 4}


def loss(a, b, **_):
    return (a - 0.8) ** 2 + (b - 0.3) ** 2


def source(seed=0, rows=30, of=lambda y: y):
    a, b = np.random.default_rng(seed).random((2, rows))
    return pd.DataFrame({"a": a, "b": b, "y": of(loss(a, b))})


def optimizer(*tables, parameters=SQUARE, goal=None, results=0, **options):
    goal = goal or {"minimize": "y"}
    made = Optimizer(parameters, goal, learn_from=list(tables), model=QUICK, **options)
    points = made.problem.space.sample_points(results, seed=7)
    made.tell(points, [loss(**point) for point in points])
    return made


def guided(made, count=5):
    made.ask(count)
    return [each.params for each in made.last_batch.proposals if each.reason == REASON]


def test_every_strategy_starts_with_three_guided_points_in_five():
    first = optimizer(source())
    first.ask(1)
    for name in STRATEGIES:
        problem = optimizer(source(), strategy=name).problem
        history = replace(first.history, pending=(), batch=0)
        batch = steps.choose(steps.sample(steps.fit(problem, history)), 5)
        losses = [loss(**each.params) for each in batch.proposals if each.reason == REASON]
        assert (len(batch.proposals), len(losses)) == (5, 3), name
        assert np.pi * min(losses) < 0.05, name  # The share of the square that is better.


def test_points_asked_one_by_one_get_the_same_share():
    made = optimizer(source())
    assert sum(len(guided(made, 1)) for _ in range(5)) == 3


def test_a_plate_is_guided_in_each_of_its_rows():
    parameters = {"a": UNIT, "b": UNIT | {"shared": "row"}}
    made = optimizer(source(), parameters=parameters, plate={"rows": 5, "columns": 2})
    points = guided(made, 10)
    assert len(points) == 6 and len({point["b"] for point in points}) >= 3
    assert len(made.last_batch.proposals) == 10


def test_sources_are_never_results_or_the_answer():
    made = optimizer(source(of=lambda y: y - 100))
    assert made.best().measured == [] and made.history.results == ()
    points = made.ask(5)
    made.tell(points, [loss(**point) for point in points])
    assert made.best().outcomes == {"y": min(loss(**point) for point in points)}
    assert made.best().recommended.estimates["y"].value > -1


def test_a_sources_scale_does_not_matter():
    assert optimizer(source()).ask(5) == optimizer(source(of=lambda y: 1e6 * np.exp(y))).ask(5)


def test_a_source_may_have_other_ranges_choices_and_parameters():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(-1, 2, 60), "k": rng.choice(["x", "y", "other"], 60)})
    table = table.assign(extra="-", y=(table["a"] - 0.8) ** 2 + (table["k"] != "y"))
    made = optimizer(table, parameters=SQUARE | {"k": {"choices": ["x", "y", "z"]}})
    first = guided(made)[0]
    assert first["k"] == "y" and first["a"] == pytest.approx(0.8, abs=0.15)
    assert "60 results of y over a, k; nothing on b" in made.problem.sources[0].describe()


def test_failed_rows_are_the_worst_and_other_rows_without_a_result_are_skipped():
    table = source(rows=50)
    table["status"] = np.where(table["a"] > 0.6, "failed", "completed")
    table.loc[table["a"] > 0.6, "y"] = np.nan
    table.loc[50], table.loc[51] = [0.1, 0.9, -9, "excluded"], [0.1, 0.9, None, None]
    made = optimizer(table)
    assert 0.3 < guided(made)[0]["a"] < 0.62
    assert made.problem.sources[0].skipped == 2


@pytest.mark.parametrize(
    ("goal", "a"),
    [
        ({"maximize": "z"}, 1.0),
        ({"target": {"z": 0.3}}, 0.3),
        ({"minimize": "y", "subject_to": "z <= 0.5"}, 0.4),
        ({"minimize": ["y", "w"]}, 0.8),
    ],
)
def test_the_first_point_follows_the_goal(goal, a):
    table = source(rows=60).assign(z=lambda frame: frame["a"])
    assert guided(optimizer(table, goal=goal))[0]["a"] == pytest.approx(a, abs=0.15)


def test_trust_is_learnt_for_each_source():
    tables = {
        "related": source(),
        "inverted": source(1, of=np.negative),
        "noise": source(2, of=np.random.default_rng(0).permutation),
    }
    made = Optimizer(SQUARE, {"minimize": "y"}, learn_from=tables, model=QUICK)
    assert [each.agreement for each in Analysis(made.problem, made.history).trust()] == [None] * 3
    points = made.problem.space.sample_points(15)
    made.tell(points, [loss(**point) for point in points])
    related, inverted, noise = Analysis(made.problem, made.history).trust()
    assert (related.source, related.outcome, related.results) == ("related", "y", 30)
    assert related.agreement.low > 0.8 and related.words.endswith("is trusted")
    assert inverted.agreement.high < -0.8 and "in reverse" in inverted.words
    assert noise.agreement is None or abs(noise.agreement.value) < 0.5
    assert "agrees well" not in noise.words


@pytest.mark.parametrize("sign", [1, -1])
def test_a_related_or_inverted_source_improves_predictions(sign):
    def wavy(a, b):
        return np.sin(7 * a) + np.cos(6 * b)

    table = source(rows=60).assign(y=lambda frame: sign * wavy(frame["a"], frame["b"]))
    errors = []
    for made in (optimizer(table), optimizer()):
        points = made.problem.space.sample_points(48)
        truth = np.array([wavy(**point) for point in points])
        made.tell(points[:8], truth[:8])
        errors.append(np.abs([p["y"].value for p in made.predict(points[8:])] - truth[8:]).mean())
    assert errors[0] < 0.5 * errors[1]


def test_a_source_is_fitted_once_and_again_only_when_it_changes(monkeypatch):
    fits, fit_source = [], sources.fit_source
    monkeypatch.setattr(sources, "fit_source", lambda *given: fits.append(1) or fit_source(*given))
    made = optimizer(source(), source(1))
    for _ in range(2):
        points = made.ask(5)
        made.tell(points, [loss(**point) for point in points])
    stored = replace(made.history, state=json.loads(json.dumps(made.history.state)))
    again = steps.choose(steps.sample(steps.fit(optimizer(source(), source(1)).problem, stored)), 2)
    assert [each.params for each in again.proposals] == made.ask(2)
    assert len(fits) == 2
    steps.fit(optimizer(source(), source(2)).problem, stored)
    assert len(fits) == 3


def test_walkers_of_a_campaign_that_gains_or_loses_sources_are_set_aside():
    plain, informed = optimizer(results=6), optimizer(source(), results=6)
    plain.ask(1), informed.ask(1)
    assert set(plain.history.state) == {"parameters", "outcomes"}
    for made, other, resumes in (
        (plain, plain, True),
        (plain, informed, False),
        (informed, plain, False),
    ):
        (inference,) = steps.fit(made.problem, other.history).inferences
        assert (inference.walkers is not None) == resumes


def test_a_large_source_is_summed_up_in_few_centres(monkeypatch):
    monkeypatch.setattr(sources, "CENTRES", 40)
    monkeypatch.setattr(sources, "MIN_CENTRES", 40)
    made = optimizer(source(rows=200))
    guide = steps.fit(made.problem, made.history).guide
    assert guide.means.centres.shape == (1, 40, 2)
    x = guide.reference
    assert spearmanr(guide.prior_mean(x), -loss(*x.T)).statistic > 0.98


@pytest.fixture(scope="module")
def inference():
    made = optimizer(source(), source(1, rows=20, of=np.sin), source(2, of=np.negative), results=7)
    return steps.fit(made.problem, made.history).inferences[0]


def test_the_model_is_the_formula(inference):
    data, kernel = replace(inference.data, errors=None, gross=None), inference.data.kernel
    theta = torch.tensor([[-1.0, -0.5, -0.3, 0.4, -0.9, -3.0, 0.2]], dtype=torch.float64)
    x = torch.cat([data.x, kernel.reference[:5]])
    reference = kernel.means(kernel.reference).numpy()
    z = kernel.means(x).numpy() - reference.mean(0)
    average = z.mean(1) / max(reference.mean(1).std(), 0.2)
    apart = (z - z.mean(1, keepdims=True)) / np.sqrt(reference.var(0).mean())
    prior = kernel.own.at(theta[:, :3]).among(x)[0].numpy()
    prior = prior + np.exp(0.4) * np.outer(average, average) + np.exp(-0.9) * apart @ apart.T / 3
    mean, gram = 0.2 + 0.5 * average, prior[:7, :7] + np.exp(-3) * np.eye(7)
    density = multivariate_normal(mean[:7], gram).logpdf(data.y) + 3.5 * np.log(2 * np.pi)
    assert MarginalLikelihood(data)(theta).item() == pytest.approx(density)
    weights = np.linalg.solve(gram, prior[:7, 7:]).T
    covariance = prior[7:, 7:] - weights @ prior[:7, 7:]
    gp = GP.exact(data, theta)
    predicted, variance = gp.marginals(x[7:])
    assert_close(predicted[0, 0].numpy(), mean[7:] + weights @ (data.y.numpy() - mean[:7]))
    assert_close(variance[0].numpy(), covariance.diagonal().copy())
    assert_close(gp.joint(x[None, 7:])[1][0, 0].numpy(), covariance)
    sparse = GP.sparse(data, theta, data.x).marginals(x[7:])[0]
    assert_close(sparse, predicted, atol=1e-4, rtol=0)
    draws = gp.pick([0] * 1000).draw(np.random.default_rng(0), x)(x[7:])
    assert_close(draws.std(0), variance[0].sqrt(), rtol=0.12, atol=0)


def test_gradients_pass_through_the_sources(inference):
    gp = inference.gp(inference.mode[None])
    x = inference.data.kernel.reference[:3].clone().requires_grad_()
    assert torch.autograd.gradcheck(gp.marginals, x)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            source().drop(columns=["a", "b"]),
            "source 1 has none of this campaign's parameters (a, b, k)",
        ),
        (source().drop(columns="y"), "has none of this campaign's outcomes (y)"),
        (source().assign(y=1.0), "teaches nothing"),
        (source().assign(a=0.5, b=0.5), "varies none of this campaign's parameters"),
        (source().head(0), "has no results"),
        ([{"a": 0.1, "y": 1}, {"a": "hot", "y": 2}], "source 1, row 2: a is 'hot'"),
        ([{"k": k, "y": y} for y, k in enumerate("pqr")], "none of this campaign's choices for k"),
        (7, "A source is a DataFrame or a list of dicts"),
        ("missing.csv", "Give the table itself"),
    ],
)
def test_a_source_that_cannot_guide_is_refused(table, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        optimizer(table, parameters=SQUARE | {"k": {"choices": ["x", "y"]}})
    assert raised.value.path == ("learn_from", 0)
