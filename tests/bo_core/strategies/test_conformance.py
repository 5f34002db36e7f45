"""Every strategy × kind of space × kind of goal × with and without pending points."""

from itertools import product

import pytest
import torch

from bo_core.catalogue import STRATEGIES
from bo_core.catalogue.options import MONTE_CARLO
from tests.bo_core.strategies.cases import GOALS, SPACES, TRIED, campaign
from tests.bo_core.strategies.support import batch_of

pytestmark = pytest.mark.usefixtures("few_candidates")

COUNT = 2
OWN_KERNEL = "tests.bo_core.model.kernels:sloping"
INFERENCES = ("map", "mcmc")
LITTLE_EFFORT = {
    "s": 2,
    "samples": 8,
    "starts": 2,
    "steps": 3,
    "points": 6,
    "draws": 8,
    "min_size": 2,
}
FORMS = {
    "ats-lcb": {"name": "ats", "acquisition": "lcb"},
    "lp-lcb": {"name": "lp", "acquisition": "ucb"},
    "b3o-ei-means": {"name": "b3o", "acquisition": "ei", "ascent": False},
    "liar-pi-worst": {"name": "liar", "acquisition": "pi", "lie": "worst"},
    "bop-polling": {"name": "bop", "epsilon": 1e3, "avoid_boundary": True},
    "qei-incremental": {"name": "qei", "incremental": True},
    "qnei-joint": {"name": "qnei", "joint": True},
    "qucb-adam": {"name": "qucb", "maximizer": "adam"},
    "qsr-joint-cmaes": {"name": "qsr", "joint": True, "maximizer": "cmaes"},
    "qpi-random": {"name": "qpi", "maximizer": "random"},
    "qes-joint": {"name": "qes", "joint": True},
    "qkg-greedy": {"name": "qkg", "joint": False},
    "qnipv-joint": {"name": "qnipv", "joint": True},
}
DEFINITIONS = {name: {"name": name} for name in STRATEGIES} | FORMS


def cheap(label):
    definition = DEFINITIONS[label]
    options = STRATEGIES[definition["name"]].options
    return {key: value for key, value in LITTLE_EFFORT.items() if key in options} | definition


def inference_for(space, goal):
    return INFERENCES[(list(SPACES).index(space) + list(GOALS).index(goal) // 2) % 2]


def pairwise():
    """Cases in which every two values of different factors meet, on few different fits."""
    spaces, goals, cases = list(SPACES), list(GOALS), []
    for row, label in enumerate(DEFINITIONS):
        for column in range(max(len(spaces), len(goals))):
            space, goal = spaces[column % len(spaces)], goals[(row + column) % len(goals)]
            cases.append((space, goal, label, bool((row // len(goals) + column // 2) % 2)))
    return sorted(cases)


def check(space_kind, goal_kind, label, with_pending, kernel="matern52"):
    inference = inference_for(space_kind, goal_kind)
    beliefs, pending = campaign(space_kind, goal_kind, inference, kernel)
    pending, space = pending if with_pending else [], beliefs.fit.problem.space
    batch = batch_of(beliefs, cheap(label), COUNT, pending)
    points = [proposal.params for proposal in batch.proposals]
    left = space.size - TRIED - len(pending) if space.size else COUNT + 1
    assert len(points) == min(COUNT, left)
    assert batch.exhausted == (left <= COUNT)
    assert [space.violation(point) for point in points] == [None] * len(points)
    earlier = [result.params for result in beliefs.fit.history.results] + pending
    assert len(space.distinct(space.encode(earlier + points))) == len(earlier + points)
    for name in (
        name
        for name, parameter in space.parameters.items()
        if parameter.shared or parameter.measured
    ):
        assert len({point[name] for point in points}) == 1
    assert "GP" in batch.model.name
    assert all(proposal.reason and proposal.prediction for proposal in batch.proposals)


@pytest.mark.parametrize(
    "label",
    [
        n if n in ("auto", "qnei-joint") else pytest.param(n, marks=pytest.mark.slow)
        for n in DEFINITIONS
    ],
)
def test_a_whole_plate(label):
    beliefs, pending = campaign("plate", "minimise", "map")
    proposals = batch_of(beliefs, cheap(label), 4, pending).proposals
    ovens = {proposal.well: proposal.params["oven"] for proposal in proposals}
    assert len(ovens) == 4 or (STRATEGIES[cheap(label)["name"]].sizes_batch and len(ovens) >= 2)
    assert all(oven == ovens[f"A{well[1]}"] for well, oven in ovens.items())
    assert len({str(proposal.params) for proposal in proposals}) == len(proposals)


def is_quick(space, goal, label, pending):
    """A third of the pairwise cases, in which each form meets three or four kinds of space."""
    return (list(DEFINITIONS).index(label) - list(SPACES).index(space)) % 3 == 0


@pytest.mark.parametrize(
    ("space", "goal", "label", "pending"),
    [pytest.param(*case, marks=() if is_quick(*case) else pytest.mark.slow) for case in pairwise()],
)
def test_pairwise(space, goal, label, pending):
    check(space, goal, label, pending)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "goal", "label", "pending"), list(product(SPACES, GOALS, STRATEGIES, (False, True)))
)
def test_every_combination(space, goal, label, pending):
    check(space, goal, label, pending)


@pytest.mark.parametrize("label", STRATEGIES)
@pytest.mark.parametrize("goal", ["failures", pytest.param("formula", marks=pytest.mark.slow)])
def test_a_users_kernel(goal, label):
    check("choices", goal, label, True, OWN_KERNEL)


@pytest.mark.slow
@pytest.mark.parametrize(("space", "goal", "label", "pending"), pairwise())
def test_a_users_kernel_pairwise(space, goal, label, pending):
    check(space, goal, label, pending, OWN_KERNEL)


def test_the_subset_is_pairwise():
    cases = [(*case, inference_for(*case[:2])) for case in pairwise()]
    sizes = [len(SPACES), len(GOALS), len(DEFINITIONS), 2, len(INFERENCES)]
    for first, second in product(range(4), range(5)):
        if first < second:
            met = {(case[first], case[second]) for case in cases}
            assert len(met) == sizes[first] * sizes[second], (first, second)


def test_the_quick_cases_have_every_form_space_and_goal():
    spaces, goals, labels, _ = map(set, zip(*(c for c in pairwise() if is_quick(*c)), strict=True))
    assert (spaces, goals, labels) == (set(SPACES), set(GOALS), set(DEFINITIONS))


def test_every_maximiser_is_among_the_forms():
    used = {form.get("maximizer", "lbfgs") for form in FORMS.values()}
    assert used == set(MONTE_CARLO["maximizer"].choices)


@pytest.mark.parametrize("label", DEFINITIONS)
def test_a_batch_is_repeatable_and_stays_on_the_models_device(label):
    beliefs, pending = campaign("choices", "failures", "mcmc")
    first = batch_of(beliefs, cheap(label), COUNT, pending)
    # A tensor made without naming a device now lands on one that holds no values.
    with torch.device("meta"):
        again = batch_of(beliefs, cheap(label), COUNT, pending)
    assert again.proposals == first.proposals
