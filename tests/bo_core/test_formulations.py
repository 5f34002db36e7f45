"""Counts, optional amounts, non-linear constraints and forbidden ranges, judged without Space."""

import itertools
import operator
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_core import InputError, Optimizer, steps
from bo_core.problem.formulas import parse_formula
from bo_core.problem.space import Space

GOAL, QUICK = {"maximize": "y"}, {"inference": "map"}
UNIT = {"low": 0, "high": 1}
RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}

# Each amount with a value that it can take, and a test of all that it can take.
AMOUNTS = [
    ({"low": 2, "high": 70, "or_zero": True}, 21.5, lambda v: v == 0 or 2 <= v <= 70),
    (
        {"low": 2, "high": 70, "step": 0.5, "or_zero": True},
        30.5,
        lambda v: v == 0 or (2 <= v <= 70 and v % 0.5 == 0),
    ),
    (
        {"low": 0.1, "high": 50, "log": True, "or_zero": True},
        4.0,
        lambda v: v == 0 or 0.1 <= v <= 50,
    ),
    ({"low": 0, "high": 40}, 12.0, lambda v: 0 <= v <= 40),
    ({"low": 0, "high": 60, "type": "int"}, 24, lambda v: v in range(61) and type(v) is int),
    ({"choices": [0, 5, 10, 40]}, 10, lambda v: v in (0, 5, 10, 40)),
]
CURVES = {
    "x0 * x1": lambda a, b: a * b,
    "x0 / x1": lambda a, b: a / b,
    "x0**2 + x1**2": lambda a, b: a**2 + b**2,
    "x0 / (x0 + x1)": lambda a, b: a / (a + b),
    "abs(x0 - x1) + sqrt(x1)": lambda a, b: abs(a - b) + b**0.5,
}


@st.composite
def formulations(draw):
    """Parameters and constraints that some recipe meets, and a judge of recipes."""
    amounts = draw(st.lists(st.sampled_from(AMOUNTS), min_size=4, max_size=9))
    names = [f"x{index}" for index in range(len(amounts))]
    size = draw(st.integers(3, len(names) - 1))
    witness = [value if index < size else 0 for index, (_, value, _) in enumerate(amounts)]
    counting = draw(st.sampled_from(list(RELATIONS)))
    curve, curving = draw(st.sampled_from(list(CURVES))), draw(st.sampled_from(["<=", ">="]))
    limit = CURVES[curve](*witness[:2]) * (1.2 if curving == "<=" else 0.8)
    texts = [f"count({', '.join(names)}) {counting} {size}", f"{curve} {curving} {limit!r}"]
    if has_total := draw(st.booleans()):
        texts.append(f"{' + '.join(names)} == {sum(witness)}")

    def judge(point):
        values = [point[name] for name in names]
        assert all(admits(value) for value, (_, _, admits) in zip(values, amounts, strict=True))
        assert RELATIONS[counting](sum(value != 0 for value in values), size)
        found = CURVES[curve](*values[:2])
        assert RELATIONS[curving](found, limit) or found == pytest.approx(limit, rel=1e-9)
        assert not has_total or sum(values) == pytest.approx(sum(witness), abs=1e-7)

    return dict(zip(names, (keys for keys, _, _ in amounts), strict=True)), texts, judge


def check_campaign(formulation, strategy, dispensable, seed):
    parameters, texts, judge = formulation
    optimizer = Optimizer(parameters, GOAL, texts, strategy, 4, seed, model=QUICK)
    rng, seen = np.random.default_rng(seed), []
    for _ in range(2):
        sampled = steps.sample(steps.fit(optimizer.problem, optimizer.history))
        batch = steps.choose(sampled, 4, dispensable=dispensable)
        points = [proposal.params for proposal in batch.proposals]
        assert len(points) == 4 or batch.exhausted
        for point in points:
            judge(point)
            assert point not in seen
            seen.append(point)
        optimizer.tell(points, rng.random(len(points)))


CAMPAIGNS = formulations(), st.sampled_from(["auto", "random"]), st.booleans(), st.integers(0, 99)


@settings(max_examples=8, derandomize=True)
@given(*CAMPAIGNS)
def test_proposals_are_valid_and_distinct(formulation, strategy, dispensable, seed):
    check_campaign(formulation, strategy, dispensable, seed)


@pytest.mark.slow
@settings(max_examples=200, derandomize=True)
@given(*CAMPAIGNS)
def test_proposals_are_valid_and_distinct_in_many_spaces(formulation, strategy, dispensable, seed):
    check_campaign(formulation, strategy, dispensable, seed)


@settings(max_examples=25, derandomize=True)
@given(formulations())
def test_drawn_and_varied_recipes_are_valid(formulation):
    parameters, texts, judge = formulation
    space, rng = Space(parameters, texts), np.random.default_rng(0)
    x = space.sample(16, rng)
    assert len(x)
    moved = space.perturb(x, np.full(x.shape, 0.2), rng, np.zeros(space.dimension, dtype=bool))
    if space.listing is None:
        x = np.vstack([x, moved[space.valid(moved)]])
    for row in x:
        judge(space.decode(row))


def test_a_small_space_lists_exactly_the_points_that_meet_every_kind():
    whole = {"low": 2, "high": 6, "type": "int", "or_zero": True}
    limits = ["a * b <= 8", "a - b <= 2", "count(a, b, c) <= 2", "c % 2 == 0"]
    space = Space(dict.fromkeys("abc", whole), limits)
    assert {tuple(space.decode(row).values()) for row in space.listing} == {
        (a, b, c)
        for a, b, c in itertools.product([0, 2, 3, 4, 5, 6], repeat=3)
        if a * b <= 8 and a - b <= 2 and 0 in (a, b, c) and c % 2 == 0
    }
    assert space.violation({"a": 3, "b": 3, "c": 0}) == "it breaks the constraint a * b <= 8"
    assert space.violation({"a": 5, "b": 0, "c": 0}) == "it breaks the constraint a - b <= 2"
    assert "must be 0, or whole numbers from 2" in space.violation({"a": 1, "b": 0, "c": 0})


def test_the_heads_divide_the_width():
    parameters = {
        "width": {"low": 64, "high": 1024, "step": 8},
        "heads": {"low": 2, "high": 16, "type": "int"},
        "x": UNIT,
    }
    optimizer = Optimizer(parameters, GOAL, ["width % heads == 0"], model=QUICK)
    for _ in range(2):
        points = optimizer.ask(8)
        assert [point["width"] % point["heads"] for point in points] == [0] * 8
        optimizer.tell(points, [point["x"] - abs(point["heads"] - 11) for point in points])


def test_a_design_fills_a_curved_region_and_does_not_crowd_its_wall():
    space = Space({"a": UNIT, "b": UNIT}, ["a**2 + b**2 <= 0.25"])
    squares = (space.sample(2_000, np.random.default_rng(0)) ** 2).sum(-1) / 0.25
    # In a quarter disc, the squared radius is uniform.
    assert np.quantile(squares, [0.25, 0.5, 0.9]) == pytest.approx([0.25, 0.5, 0.9], abs=0.04)


def test_a_curved_equality_is_met_together_with_a_sum():
    size = {"low": 1, "high": 10}
    space = Space(dict.fromkeys("dhz", size), ["d * h == 6", "d + h + z == 10"])
    points = space.sample_points(20)
    assert [(p["d"] * p["h"], sum(p.values())) for p in points] == [pytest.approx((6, 10))] * 20


@pytest.mark.parametrize(
    ("limit", "part"),
    [
        ({"constraints": ["t * x <= 66"]}, {"x": {"low": 1, "high": 2}}),
        ({"forbidden": [{"x": "THF", "t": {"above": 66}}]}, {"x": {"choices": ["THF", "DMF"]}}),
    ],
)
def test_an_optimum_on_a_wall_is_found(limit, part):
    optimizer = Optimizer({"t": {"low": 20, "high": 120}, **part}, GOAL, model=QUICK, **limit)
    for count in (8, 4):
        points = optimizer.ask(count)
        optimizer.tell(points, [p["t"] - 100 * (p["x"] == "DMF") for p in points])
    assert 65 < optimizer.best().recommended.params["t"] <= 66 + 1e-9


@pytest.mark.parametrize(
    ("interval", "left"),
    [
        ({"above": 0.3}, [0.1, 0.2, 0.3]),
        ({"low": 0.3}, [0.1, 0.2]),
        ({"below": 0.3}, [0.3, 0.4]),
        ({"low": 0.15, "high": 0.3}, [0.1, 0.4]),
    ],
)
def test_a_range_is_forbidden_for_one_choice(interval, left):
    parameters = {"kind": {"choices": ["a", "b"]}, "x": {"low": 0.1, "high": 0.4, "step": 0.1}}
    space = Space(parameters, forbidden=[{"kind": "a", "x": interval}])
    points = [space.decode(row) for row in space.listing]
    assert sorted(point["x"] for point in points if point["kind"] == "a") == left
    assert len(points) == len(left) + 4


@pytest.mark.parametrize(
    ("sections", "words", "path"),
    [
        ({"constraints": ["a * b <= 0.1", "a + b >= 3"]}, "'a + b >= 3' cannot", (1,)),
        ({"constraints": ["a + b <= 1", "a * b >= 2"]}, "'a * b >= 2' cannot", (1,)),
        ({"constraints": ["a + b <= 1", "a * b >= 0.3"]}, "together", ()),
        ({"constraints": ["a + b >= 1.5", "count(a, b) <= 1"]}, "together", ()),
        ({"constraints": ["count(a, c) <= 0"]}, "only with `or_zero`", (0,)),
        ({"constraints": ["count(a + b) <= 1"]}, "names of parameters", (0,)),
        ({"constraints": ["count(a, kind) <= 1"]}, "no quantity", (0,)),
        ({"forbidden": [{"a": {"above": 1}}]}, "'a' is never > 1", (0, "a")),
        ({"forbidden": [{"a": {"low": 0.6, "high": 0.4}}]}, "is never", (0, "a")),
        ({"forbidden": [{"a": {"over": 0.5}}]}, "Unknown key", (0, "a", "over")),
        ({"forbidden": [{"kind": {"low": 0}}]}, "no quantity", (0, "kind")),
        ({"forbidden": [{"a": {"low": 0}}]}, "No setting", ()),
    ],
)
def test_what_cannot_be_met_is_named_at_its_place(sections, words, path):
    parameters = {"a": UNIT, "b": UNIT, "c": {"low": 1, "high": 2}, "kind": {"choices": ["u", "v"]}}
    with pytest.raises(InputError) as caught:
        Space(parameters, **sections)
    assert words in caught.value.message
    assert caught.value.path == (*sections, *path)


def test_or_zero_needs_a_gap():
    with pytest.raises(InputError, match="Raise low") as caught:
        Space({"a": UNIT | {"or_zero": True}})
    assert caught.value.path == ("parameters", "a", "or_zero")


def test_names_with_a_percent_sign_stay_names():
    assert parse_formula("yield % isolated", ()).names == ("yield % isolated",)
    space = Space({"wt% Cu": UNIT, "count (n)": UNIT}, ["wt% Cu <= count (n)"])
    assert not space.contains({"wt% Cu": 0.6, "count (n)": 0.5})


def many_steps(count):
    parameters = {f"x{index}": {"low": 0, "high": 10, "step": 1} for index in range(count)}
    return parameters, " + ".join(parameters)


def test_a_sum_between_the_steps_is_refused_without_a_search():
    parameters, total = many_steps(100)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="cannot be met") as caught:
            Space(parameters, [f"{total} == 100.5"])
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert caught.value.path == ("constraints", 0)


def test_200_stepped_parameters_meet_a_sum_and_99_inequalities():
    parameters, total = many_steps(200)
    limits = [f"{total} == 500", *(f"x{2 * i} + x{2 * i + 1} <= 8" for i in range(99))]
    space = pickle.loads(pickle.dumps(Space(parameters, limits)))
    x = np.array([list(point.values()) for point in space.sample_points(8)])
    assert x.sum(-1).tolist() == [500] * 8
    assert (x[:, :198:2] + x[:, 1:198:2]).max() <= 8
