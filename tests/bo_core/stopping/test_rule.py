import math
import random
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_core import InputError, Result
from bo_core.problem import Problem
from bo_core.stopping import CurveSummary, Stopper
from tests.bo_core.stopping.support import LENGTH, decay, problem, stop_step, stopped, whole

seeded = settings(max_examples=60, derandomize=True, deadline=None)
values = st.floats(-1e6, 1e6) | st.sampled_from([math.nan, math.inf, -math.inf])
curves = st.dictionaries(st.integers(1, 60), values, min_size=1).map(lambda d: sorted(d.items()))
takes = st.sampled_from(["last", "best"])


def usual_stop(stopper, curve):
    """Of most trials with this curve: a few are spared by chance."""
    return Counter(stop_step(stopper, curve, trial) for trial in range(9)).most_common(1)[0][0]


def late_bloomer(floor):
    return [(step, floor + 1 / (1 + math.exp((step - 25) / 4))) for step in range(1, LENGTH + 1)]


def test_a_loser_stops_early_and_a_winner_never():
    stopper = Stopper(problem(), [whole(decay(0.2))])
    assert usual_stop(stopper, decay(2.0)) == 3
    assert 3 < usual_stop(stopper, decay(0.3)) <= 24
    assert {stop_step(stopper, decay(0.19), trial) for trial in range(20)} == {None}


def test_nothing_stops_before_a_trial_has_run_to_its_end_or_without_the_section():
    early = [stopped(decay(0.2), 30), Result({"x": 0.1}, failed=True, curves={"loss": decay(0)})]
    assert usual_stop(Stopper(problem(early_stopping={"max_step": 50}), early), decay(9)) is None
    assert usual_stop(Stopper(problem(early_stopping=None), [whole(decay(0))]), decay(9)) is None


def test_a_maximised_outcome_is_the_mirror_image():
    def mirrored(curve):
        return [(step, -value) for step, value in curve]

    down = Stopper(problem(), [whole(decay(0.2))])
    up = Stopper(problem({"maximize": "loss"}), [whole(mirrored(decay(0.2)))])
    for floor in (0.1, 0.3, 2.0):
        assert stop_step(up, mirrored(decay(floor))) == stop_step(down, decay(floor))


def test_a_steady_slow_starter_is_spared():
    steady = [(step, 1.2 - 0.024 * step) for step in range(1, LENGTH + 1)]
    assert usual_stop(Stopper(problem(), [whole(decay(0.6, speed=0.05))]), steady) is None


def test_it_learns_from_the_campaign_how_early_a_loser_shows():
    quick = Stopper(problem(), [whole(decay(0.3))])
    slow = Stopper(problem(), [whole(late_bloomer(0.3))])
    behind = [(step, loss + 0.05 * (1 - step / 25)) for step, loss in late_bloomer(0.3)]
    assert usual_stop(quick, behind) == 3
    assert usual_stop(slow, behind) is None


def test_a_few_hopeless_trials_run_on_as_the_seed_has_it():
    def stops(seed):
        stopper = Stopper(problem(seed=seed), [whole(decay(0.2))])
        return [stop_step(stopper, decay(2.0), trial) for trial in range(600)]

    steps = stops(0)
    # By the chances 0.5 / 32 and 0.5 / 3, about 9 reach the end and 100 pass step 3.
    assert 2 <= steps.count(None) <= 20 and 70 <= 600 - steps.count(3) <= 130
    assert steps == stops(0) != stops(1)


def test_min_step_and_the_length_bound_the_stop():
    known = [whole(decay(0.2))]
    assert usual_stop(Stopper(problem(early_stopping={"min_step": 10}), known), decay(2.0)) == 12
    assert usual_stop(Stopper(problem(early_stopping={"min_step": 40}), known), decay(2.0)) is None
    unequal = Stopper(problem(), [whole(decay(0.2, length=20)), whole(decay(0.3, length=400))])
    assert unequal.length == 400
    assert usual_stop(unequal, decay(2.0, length=400)) == 24


def test_a_trial_that_overfits_is_stopped_only_if_its_last_step_counts():
    overfits = [(step, loss + 0.05 * max(step - 7, 0)) for step, loss in decay(0.1, speed=1)]
    known = [whole(decay(0.2))]
    assert usual_stop(Stopper(problem(), known), overfits) == 12
    assert usual_stop(Stopper(problem(take="best"), known), overfits) is None


def test_one_nan_is_forgiven_and_divergence_is_not():
    stopper, good = Stopper(problem(), [whole(decay(0.2))]), decay(0.0)
    assert usual_stop(stopper, [(s, math.nan if s == 16 else v) for s, v in good]) is None
    assert usual_stop(stopper, [(s, math.nan if s >= 10 else v) for s, v in good]) == 12
    assert usual_stop(stopper, [(s, -math.inf) for s, _ in good]) == 3


def test_thinned_curves_are_compared_at_equal_steps():
    stopper = Stopper(problem(), [whole(decay(0.2, 0.01, 1000)[6::7])])
    assert usual_stop(stopper, decay(0.15, 0.01, 1000)[19::20]) is None
    assert usual_stop(stopper, decay(3.0, 0.01, 1000)[19::20]) <= 100


def test_an_infeasible_trial_is_none_to_beat():
    goal = {"minimize": "loss", "subject_to": "size <= 5"}
    known = [whole(decay(0.0), size=9), whole(decay(1.0), size=1)]
    assert usual_stop(Stopper(problem(goal), known), decay(0.9)) is None
    assert usual_stop(Stopper(problem(goal), known), decay(3.0)) == 3


@pytest.mark.parametrize("objectives", [["loss", "size"], "loss + 0.01 * size"])
def test_a_possible_trade_off_goes_on(objectives):
    known = [whole(decay(0.0), size=9), whole(decay(1.0), size=1)]
    stopper = Stopper(problem({"minimize": objectives}, {"outcome": "loss"}), known)
    assert usual_stop(stopper, decay(0.9)) is None
    assert usual_stop(stopper, decay(3.0)) == 3


@seeded
@given(st.lists(st.tuples(curves, st.floats(-9, 9)), max_size=7), curves, takes, st.integers(0, 99))
def test_a_rebuilt_stopper_decides_alike(earlier, curve, take, trial):
    live, stored = Stopper(problem(take=take)), []
    for number, (steps, final) in enumerate(earlier, 100):
        for step, loss in steps:
            live.report(number, step, {"loss": loss})
        live.end(number, Result({"x": 0.5}, {"loss": final}))
        stored.append(Result({"x": 0.5}, {"loss": final}, curves={"loss": steps}))
    random.Random(trial).shuffle(stored)
    rebuilt = Stopper(problem(take=take), stored)
    assert stop_step(rebuilt, curve, trial) == stop_step(live, curve, trial)


@seeded
@given(curves, takes, st.sampled_from([1, -1]))
def test_a_summary_survives_its_own_curve_and_doubled_steps(curve, take, sign):
    summary = CurveSummary(sign, take, curve)
    assert CurveSummary(sign, take, summary.curve()).curve() == summary.curve()
    assert CurveSummary(sign, take, curve + curve).curve() == summary.curve()


def test_a_long_curve_is_kept_in_a_few_numbers():
    curve = CurveSummary(1, "last", [(step, 2.0 * step) for step in range(7, 100_000, 7)]).curve()
    assert len(curve) < 40
    assert [value for _, value in curve] == pytest.approx([2 * step for step, _ in curve])


def test_the_rule_needs_no_torch():
    code = "import sys, bo_core.stopping; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("goal", "section", "words"),
    [
        (None, {"max_steps": 5}, "max_step"),
        (None, {"max_step": 0}, "from 1"),
        (None, 50, "true, or"),
        (None, {"max_step": 5, "min_step": 5}, "No trial could be stopped"),
        (None, {"outcome": "los"}, "loss"),
        ({"minimize": ["loss", "size"]}, True, "whose curve"),
        ({"minimize": "loss + size"}, True, "whose curve"),
        ({"minimize": "loss", "subject_to": "size < 1"}, {"outcome": "size"}, "neither"),
        ({"target": {"ph": 7}}, True, "weighted sum"),
    ],
)
def test_a_bad_section_is_refused(goal, section, words):
    with pytest.raises(InputError, match=words) as caught:
        problem(goal, section)
    assert caught.value.path[0] == "early_stopping"


@pytest.mark.parametrize("section", [True, {"max_step": "epochs"}])
def test_trials_of_unlike_length_are_not_compared_step_for_step(section):
    def annealed(floor, epochs):
        return [
            (n, floor + 0.5 * (1 + math.cos(math.pi * n / epochs))) for n in range(1, epochs + 1)
        ]

    parameters = {"epochs": {"low": 5, "high": 60, "type": "int"}}
    tuned = Problem.build(parameters, {"minimize": "loss"}, early_stopping=section)
    short = [
        Result({"epochs": n}, {"loss": 0.3}, curves={"loss": annealed(0.3, n)}) for n in (6, 8)
    ]
    stopper = Stopper(tuned, short)
    for trial in range(10):
        stopper.begin(trial, {"epochs": 60})
        assert stop_step(stopper, annealed(0.2, 60), trial) is None
    stopper.begin(0, {"epochs": 60})
    assert stop_step(stopper, [(n, 5.0) for n in range(1, 61)]) <= 24


def test_a_trial_that_will_be_on_the_front_whatever_it_measures_is_not_stopped():
    parameters = {"width": {"choices": [16, 128, 256, 512]}}
    both = Problem.build(
        parameters, {"minimize": ["loss", "width"]}, early_stopping={"outcome": "loss"}
    )
    done = [
        Result({"width": width}, {"loss": floor}, curves={"loss": decay(floor)})
        for width, floor in ((128, 0.3), (256, 0.2))
    ]
    stopper, steps = Stopper(both, done), {}
    for width in (16, 512):
        stopper.begin(0, {"width": width})
        steps[width] = stop_step(stopper, decay(3.0))
    assert steps[16] is None and steps[512] < 20
