from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_core import InputError, Optimizer, Result
from bo_core.analysis import Analysis
from bo_core.catalogue import STRATEGIES
from bo_core.records import History
from bo_core.steps import choose, fit, sample
from bo_core.stopping.projection import training_columns
from tests.bo_core.stopping.support import LENGTH, QUICK, X, decay, problem, stopped, whole
from tests.bo_core.stopping.test_rule import curves, seeded, takes


def floor(x):
    return 4 * (x - 0.3) ** 2


def bowl():
    """Two whole trials, and nine that were stopped while still far above their ends."""
    results = [whole(decay(floor(x)), x) for x in (0.25, 0.45)]
    return results + [
        stopped(decay(floor(x)), 3, x) for x in (0, 0.1, 0.15, *np.arange(5, 11) / 10)
    ]


def train(optimizer, point):
    for step, loss in decay(floor(point["x"])):
        if not optimizer.report(point, step, loss):
            return step
    optimizer.tell(point, loss)
    return step


def tuner(**options):
    options = {"early_stopping": {"max_step": LENGTH}, "model": QUICK} | options
    return Optimizer(X, {"minimize": "loss"}, **options)


def test_a_stopped_trial_is_never_the_answer():
    results = [stopped(decay(-5), 20, 0.9), *bowl()]
    goal = problem().goal
    assert goal.best(results) == [1]
    assert goal.progress(results)[:2] == [None, results[1].outcomes["loss"]]
    rows = [result.params for result in results]
    answer = Analysis(problem(model=QUICK, candidates=rows), History(results)).answer()
    assert {answer.params["x"], answer.tried.params["x"], answer.recommended.params["x"]} == {0.25}


@pytest.mark.parametrize("section", [True, None])
def test_predictions_are_of_the_end_and_not_of_the_early_value(section):
    analysis = Analysis(problem(early_stopping=section, model=QUICK), History(bowl()))
    for x in (0.1, 0.6, 0.8):
        (prediction,) = analysis.predict([{"x": x}])
        # The early values are too high by 0.41.
        assert prediction["loss"].value == pytest.approx(floor(x), abs=0.15)
        assert prediction["loss"].low < floor(x) < prediction["loss"].high
    assert [index for index, _ in analysis.leave_one_out()["loss"]] == [0, 1]


def test_a_projection_follows_the_curves_that_went_on():
    results = [whole(decay(0.0)), whole(decay(0.9))]
    results += [stopped(decay(0.5), step) for step in (1, 3, 8, 45)]
    assert training_columns(problem(), results)["loss"][2:] == pytest.approx(0.5, abs=0.02)


def test_a_stopped_trial_without_a_curve_counts_as_poor_or_not_at_all():
    results = [Result({"x": 0.1}, {"loss": loss}) for loss in (1.0, 2.0, 3.0)]
    results += [Result({"x": 0.5}, told, stopped=True) for told in ({"loss": 0}, {"loss": 99}, {})]
    np.testing.assert_equal(training_columns(problem(), results)["loss"][3:], [2, 3, np.nan])


def test_early_values_of_other_outcomes_teach_nothing():
    goal = {"minimize": "loss", "subject_to": "hours <= 5"}
    early = Result({"x": 0.1}, {"loss": 1, "hours": 0.1}, stopped=True)
    columns = training_columns(problem(goal), [whole(decay(0), hours=6), early])
    np.testing.assert_equal(columns["hours"], [6, np.nan])


def test_without_a_whole_trial_the_search_learns_and_nothing_is_predicted():
    history = History([stopped(decay(floor(x)), 9, x) for x in np.linspace(0, 1, 8)])
    campaign = problem(early_stopping=None, model=QUICK)
    (proposal,) = choose(sample(fit(campaign, history)), 1).proposals
    assert abs(proposal.params["x"] - 0.3) < 0.1 and not proposal.prediction
    analysis = Analysis(campaign, history)
    assert analysis.answer().params is analysis.answer().recommended is None
    with pytest.raises(InputError, match="ran to its end"):
        analysis.predict([{"x": 0.5}])


@seeded
@given(st.lists(st.tuples(curves, st.none() | st.floats(-9, 9)), min_size=1, max_size=8), takes)
def test_projections_are_finite_and_beat_no_result(trials, take):
    results = [
        Result(
            {"x": 0.5}, {} if end is None else {"loss": end}, False, end is None, {"loss": curve}
        )
        for curve, end in trials
    ]
    columns = training_columns(problem(take=take), results)
    finals = [end for _, end in trials if end is not None]
    assert [y for y, r in zip(columns["loss"], results, strict=True) if r.completed] == finals
    assert not np.isinf(columns["loss"]).any() and not np.isinf(columns["loss_sem"]).any()
    if finals:
        assert (columns["loss"] >= min(finals)).all()


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if n in ("auto", "qnei") else pytest.mark.slow) for n in STRATEGIES],
)
def test_every_strategy_takes_stopped_trials(name):
    model = {"walkers": 16, "steps": 3, "warmup": 5, "samples": 2}
    batch = choose(sample(fit(problem(strategy=name, model=model), History(bowl()))), 2)
    assert batch.proposals and not batch.warnings
    if STRATEGIES[name].uses_model:
        assert batch.model.diagnostics["loss"]["results"] == 11


def test_an_optimizer_finds_the_optimum_in_fewer_steps():
    optimizer = tuner()
    steps = [train(optimizer, point) for _ in range(4) for point in optimizer.ask(4)]
    assert [result.step for result in optimizer.results] == steps and not optimizer.pending
    assert [result.stopped for result in optimizer.results] == [s < LENGTH for s in steps]
    assert sum(steps) < 0.8 * 16 * LENGTH
    assert optimizer.best().params["x"] == pytest.approx(0.3, abs=0.04)


def test_the_example_in_the_manual_stops_trials():
    page = (Path(__file__).parents[3] / "docs" / "python.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("### Early stopping")[1].split("```python\n")[1].split("```")[0], names)
    assert 0 < sum(result.stopped for result in names["optimizer"].results) < 16


def test_a_stopped_trial_is_recorded_once_however_the_caller_goes_on():
    optimizer, point, curve = tuner(), {"x": 1.0}, decay(floor(1.0))
    train(optimizer, {"x": 0.3})
    step = train(optimizer, point)
    assert not optimizer.report(point, *curve[step])
    optimizer.tell(point, curve[step - 1][1])
    assert [result.stopped for result in optimizer.results] == [False, True]
    optimizer.tell(point, curve[-1][1])
    assert optimizer.results[-1].completed


def test_replicates_that_run_side_by_side_keep_their_own_curves():
    optimizer = tuner(replicates=2, early_stopping=None)
    first, second = optimizer.ask(1)
    for step in (1, 2, 3):
        assert optimizer.report(first, step, step) and optimizer.report(second, step, 10 * step)
    optimizer.tell([first, second], [3, 30])
    losses = [[loss for _, loss in result.curves["loss"]] for result in optimizer.results]
    assert losses == [[1, 2, 3], [10, 20, 30]]


def test_an_abandoned_trial_starts_anew():
    optimizer, point = tuner(), {"x": 0.5}
    optimizer.report(point, 1, 9.0)
    optimizer.abandon(point)
    optimizer.report(point, 1, 1.0)
    optimizer.tell(point, 1.0)
    assert optimizer.results[0].curves == {"loss": ((1, 1.0),)}


@pytest.mark.parametrize(
    ("arguments", "place"),
    [
        (({"x": 0.5}, 0, 1.0), "step"),
        (({"x": 0.5}, 1.5, 1.0), "step"),
        (({"x": 0.5}, 1, "low"), "outcome"),
        (({"x": 0.5}, 1, {"los": 1}), "outcome"),
        (({"y": 0.5}, 1, 1.0), "point"),
    ],
)
def test_a_bad_report_is_refused(arguments, place):
    with pytest.raises(InputError) as caught:
        tuner().report(*arguments)
    assert caught.value.path[0] == place
