"""Limits, words and censored values."""

import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

from bo_core import InputError, Optimizer, Result
from bo_core.problem.goal import Goal
from bo_core.records import Typed
from bo_core.steps import fit
from tests.bo_core.test_choosing import UNIT

pytestmark = pytest.mark.filterwarnings("error")
YIELD = {"yield": {"unit": "%", "low": 0, "high": 100, "words": {"trace": 1, "NR": 0}}}
HIGH = {"maximize": "yield"}


def at(*xs):
    return [{"x": float(x)} for x in xs]


def test_no_interval_passes_the_limits():
    def ends(outcomes):
        optimizer = Optimizer({"x": UNIT}, {"maximize": ["yield", "2 * yield"]}, outcomes=outcomes)
        optimizer.tell(at(0.2, 0.3, 0.5, 0.6), [0, 2, 97, 99])
        rows = optimizer.predict(at(*np.linspace(0, 1, 21)), noise=True)
        return min(r["yield"].low for r in rows), max(r["2 * yield"].high for r in rows)

    low, high = ends(None)
    assert low == 0 and high > 200  # No result is negative.
    assert ends(YIELD) == (0, 200)


@pytest.mark.parametrize("value", [101, -0.5, "<0", ">100", ">120", "lots", "<five"])
def test_what_is_impossible_is_refused_and_nothing_is_recorded(value):
    optimizer = Optimizer({"x": UNIT}, HIGH, outcomes=YIELD)
    with pytest.raises(InputError) as caught:
        optimizer.tell(at(0.1, 0.2), [50, value])
    assert caught.value.path == ("outcomes", 1, "yield") and not optimizer.results


def test_words_and_limits_keep_their_text():
    optimizer = Optimizer({"x": UNIT}, HIGH, outcomes=YIELD)
    optimizer.tell(at(0.1, 0.2, 0.3), ["Trace", {"yield": "< 5 %"}, ">=99"])
    for told in (copy.deepcopy(optimizer.results), pickle.loads(pickle.dumps(optimizer.results))):
        values = [result.outcomes["yield"] for result in told]
        assert [(float(y), y.side, str(y)) for y in values] == [
            (1, 0, "Trace"),
            (5, -1, "< 5 %"),
            (99, 1, ">=99"),
        ]
    with pytest.raises(InputError, match="entry under `outcomes`"):
        Optimizer({"x": UNIT}, HIGH).tell(at(0.1), ["<5"])


@pytest.mark.parametrize(
    ("goal", "entry", "values", "best"),
    [
        ({"maximize": "y"}, {"low": 0}, ["<5", 3], [1]),
        ({"maximize": "y"}, {"low": 0}, ["<5"], [0]),
        ({"maximize": "y"}, {}, ["<5"], []),
        ({"maximize": "y"}, {}, [99, ">99"], [1]),
        ({"maximize": "y"}, {}, [">99", 99.5], [1]),
        ({"minimize": "y"}, {}, [">1", 50, "<60"], [1]),
        ({"target": {"y": 5}}, {"low": 0}, ["<5", 7], [1]),
        ({"maximize": "z", "subject_to": "y < 2"}, {}, ["<2", "<5", ">1"], [0]),
        ({"maximize": "z", "subject_to": "y >= 1"}, {"low": 0}, [2, "<5"], [0]),
    ],
)
def test_a_censored_value_counts_as_the_worst_that_it_allows(goal, entry, values, best):
    goal = Goal(goal, outcomes={"y": entry})
    results = [Result({}, goal.checked_outcomes({"y": y, "z": z})) for z, y in enumerate(values)]
    assert goal.best(results) == best


def test_a_formula_of_a_censored_value_says_that_it_is_a_bound():
    goal = Goal({"maximize": "y - 2 * z"}, outcomes={"z": {}})
    value = goal.objectives[0].value(goal.values(Result({}, {"y": 50, "z": Typed(5, "<5")})))
    assert (float(value), str(value)) == (40, "≥40")


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
def test_the_model_goes_on_beyond_a_limit(direction):
    optimizer = Optimizer({"x": UNIT}, {direction: "y"}, outcomes={"y": {}})
    xs = np.linspace(0, 1, 15)
    optimizer.tell(at(*xs), ["<30" if x < 0.3 else ">80" if x > 0.8 else 100 * x for x in xs])
    below, above = (row["y"] for row in optimizer.predict(at(0.1, 0.95)))
    assert below.value < 20 and below.low < 10 < below.high
    assert above.value > 87 and above.low < 95 < above.high


def test_one_limit_moves_the_gp_as_a_truncated_normal_does():
    model = {"warp": False, "inference": "map", "noise": 0.01, "gross_errors": False}
    optimizer = Optimizer({"x": UNIT}, {"maximize": "y"}, outcomes={"y": {}}, model=model)
    optimizer.tell(at(0, 0.1, 0.2, 0.3, 0.9), [1.0, 2.5, 1.5, 2.0, "<1.2"])
    fitted = fit(optimizer.problem, optimizer.history)
    (inference,), limit = fitted.inferences, float(fitted.warps[0].to_latent(np.array(1.2)))
    place, theta = fitted.x[-1:], inference.mode[None]
    others = type(inference.gp(theta)).exact(inference.data.rows(np.arange(4)), torch.tensor(theta))
    mean, variance = map(float, others.marginals(place))
    noise = float(others.noise)
    spread = (variance + noise) ** 0.5
    cut = stats.truncnorm(-np.inf, (limit - mean) / spread, mean, spread)
    share = variance / spread**2
    expected = mean + share * (cut.mean() - mean), share * noise + share**2 * cut.var()
    assert tuple(map(float, inference.gp(theta).marginals(place))) == pytest.approx(expected, 0.02)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"yeild": {}}, "Did you mean 'yield'"),
        ({"x": {}}, "set, not measured"),
        ({"yield": {"low": 5, "high": 1}}, "must be below"),
        ({"yield": {"high": 100, "words": {"lots": 101}}}, "above the greatest"),
        ({"yield": {"words": {"<5": 2}}}, "is no word"),
        ({"yield": {"words": {"nr": 0, "NR": 1}}}, "twice"),
    ],
)
def test_a_mistake_in_the_section_is_named(section, words):
    with pytest.raises(InputError, match=words):
        Optimizer({"x": UNIT}, HIGH, outcomes=section)
