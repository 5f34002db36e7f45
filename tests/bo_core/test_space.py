import itertools
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_core import InputError, Optimizer
from bo_core.problem import Problem
from bo_core.problem.space import Space

UNIT = {"low": 0, "high": 1}
ranges = st.sampled_from(
    [
        UNIT,
        {"low": -3.5, "high": 1e3},
        {"low": 1e-5, "high": 0.1, "log": True},
        {"low": 1, "high": 4, "type": "int"},
        {"low": 8, "high": 4096, "type": "int", "log": True},
        {"low": 0.1, "high": 0.95, "step": 0.1},
        {"low": 20, "high": 80, "step": 5},
        {"choices": [0.153, 0.057, 0.1]},
    ]
)
labels = st.sampled_from([["a", "b"], ["None", "NA", "x y"], [True, False], ["auto", 1, 2.5]])


def values_of(definition):
    if "choices" in definition:
        return definition["choices"]
    low, step = Decimal(str(definition["low"])), Decimal(str(definition.get("step", 1)))
    count = int((Decimal(str(definition["high"])) - low) / step) + 1
    return [float(low + k * step) for k in range(count)]


def is_discrete(definition):
    return bool({"choices", "step", "type"} & set(definition))


@st.composite
def spaces(draw):
    """Parameters, linear rows and forbidden entries, built around a point that meets them."""
    parameters = {
        f"n{i}": dict(d) for i, d in enumerate(draw(st.lists(ranges, min_size=1, max_size=4)))
    }
    witness = {
        name: draw(st.sampled_from(values_of(d))) if is_discrete(d) else (d["low"] + d["high"]) / 2
        for name, d in parameters.items()
    }
    choices = draw(labels)
    parameters["kind"] = {"choices": choices}
    if draw(st.booleans()):
        parameters[draw(st.sampled_from(list(parameters)))]["shared"] = True
    if draw(st.booleans()):
        parameters["extra"] = {**draw(ranges), "when": {"kind": choices[0]}}
    rows = []
    for relation in draw(st.sampled_from([[], ["<="], ["=="], ["<=", ">="], ["==", "<="]])):
        weights = {name: draw(st.sampled_from([1, 1, 2, -1])) for name in witness}
        rows.append((weights, relation, sum(k * witness[name] for name, k in weights.items())))
    forbidden = []
    if is_discrete(parameters["n0"]) and draw(st.booleans()):
        forbidden.append({"kind": choices[1], "n0": values_of(parameters["n0"])[:2]})
    return parameters, rows, forbidden


def assert_valid(point, parameters, rows, forbidden):
    """Judged from the definitions alone, not by Space."""
    for name, d in parameters.items():
        applies = all(point[k] == v for k, v in d.get("when", {}).items())
        assert (name in point) == applies
        if applies and is_discrete(d):
            assert point[name] in values_of(d)
            assert d.get("type") != "int" or type(point[name]) is int
        elif applies:
            assert d["low"] <= point[name] <= d["high"]
    for weights, relation, bound in rows:
        excess = sum(k * point[name] for name, k in weights.items()) - bound
        assert {"<=": excess, ">=": -excess, "==": abs(excess)}[relation] < 1e-6
    for entry in forbidden:
        assert not (point["kind"] == entry["kind"] and point["n0"] in entry["n0"])


@pytest.mark.filterwarnings("error")
@settings(max_examples=50)
@given(spaces(), st.sampled_from(["auto", "auto", "sobol", "random"]), st.integers(0, 99))
def test_proposals_are_valid_and_distinct(space, strategy, seed):
    parameters, rows, forbidden = space
    texts = [" + ".join(f"{k}*{n}" for n, k in w.items()) + f" {r} {b!r}" for w, r, b in rows]
    optimizer = Optimizer(
        parameters,
        {"minimize": "y"},
        texts,
        strategy,
        3,
        seed,
        forbidden=forbidden,
        model={"warmup": 2, "steps": 2},
    )
    seen, rng = [], np.random.default_rng(seed)
    for batch in range(3):
        points = optimizer.ask(4)
        assert points or optimizer.last_batch.exhausted
        for point in points:
            assert_valid(point, *space)
            assert optimizer.problem.space.contains(point)
            assert point not in seen
            seen.append(point)
        for name in (name for name, d in parameters.items() if d.get("shared")):
            assert len({point[name] for point in points}) <= 1
        told = points[: 4 - batch]
        optimizer.tell(told, rng.random(len(told)))
    assert seen


def test_listing_equals_brute_force():
    steps = {"low": 0, "high": 1, "step": 0.1}
    space = Space(
        {"a": steps, "b": steps, "k": {"choices": ["u", "v"]}, "c": {**steps, "when": {"k": "v"}}},
        ["a + b + c == 1", "a < b"],
        [{"k": "v", "c": [0, 0.5]}],
    )
    truth = {
        (a, b, c)
        for a, b, c in itertools.product(range(11), repeat=3)
        if a + b + c == 10 and a < b and c != 5
    }
    points = [space.decode(row) for row in space.listing]
    found = [tuple(round(10 * point.get(name, 0)) for name in "abc") for point in points]
    assert sorted(found) == sorted(truth)


def test_a_vast_grid_is_never_built():
    parameters = {f"x{i}": {"low": 0, "high": 1, "step": 0.01} for i in range(12)}
    space = Space(parameters, [" + ".join(parameters) + " == 1"])
    points = space.sample_points(50)
    assert space.size is None
    assert len(points) == 50
    assert all(sum(Decimal(str(v)) for v in point.values()) == 1 for point in points)


def test_mixtures_are_drawn_evenly():
    space = Space(dict.fromkeys("abcd", UNIT), ["a + b + c + d == 1"])
    x = space.sample(4000, np.random.default_rng(0))
    # A part of a uniform mixture of four follows Beta(1, 3).
    assert (x < 0.1).mean(0) == pytest.approx([1 - 0.9**3] * 4, abs=0.03)
    assert (x > 0.6).mean(0) == pytest.approx([0.4**3] * 4, abs=0.02)


def test_a_table_of_100_000_rows_is_searched():
    x = np.random.default_rng(0).random((100_000, 2)).round(6)
    rows = [{"a": a, "b": b} for a, b in x.tolist()]
    square, least = {"a": UNIT, "b": UNIT}, []
    for seed in range(3):
        optimizer = Optimizer(
            square, {"minimize": "y"}, candidates=rows, model={"inference": "map"}, seed=seed
        )
        for count in (10, 4, 4):
            points = optimizer.ask(count)
            assert all(point in rows for point in points)
            optimizer.tell(points, [(p["a"] - 0.3) ** 2 + (p["b"] - 0.6) ** 2 for p in points])
        least.append(min(result.outcomes["y"] for result in optimizer.results))
    assert np.median(least) < 1e-3


def test_a_retired_choice_stays_apart_from_all_others():
    space = Space({"k": {"choices": ["a", "b"]}})
    assert len(np.unique(space.encode([{"k": k} for k in ("a", "b", "old", "older", "old")]))) == 4


@pytest.mark.parametrize(
    ("change", "path", "words"),
    [
        ({"parameters": {"x": {"low": 0, "hihg": 1}}}, ("parameters", "x", "hihg"), "'high'"),
        ({"parameters": {"x": {"low": 2, "high": 1}}}, ("parameters", "x", "low"), "Swap"),
        ({"parameters": {"x": {**UNIT, "log": True}}}, ("parameters", "x", "low"), "above 0"),
        ({"parameters": {"x": {"low": "0,5", "high": 1}}}, ("parameters", "x", "low"), "decimal"),
        (
            {"parameters": {"x": {"choices": ["a", "a"]}}},
            ("parameters", "x", "choices", 1),
            "twice",
        ),
        (
            {"parameters": {"x": {"choices": [1, 2], "when": {"x": 1}}}},
            ("parameters", "x", "when"),
            "circle",
        ),
        ({"constraints": ["x + z >= 3"]}, ("constraints", 0), "cannot be met"),
        ({"constraints": ["x + z >= 1.5", "x + 2*z <= 1"]}, ("constraints",), "together"),
        ({"constraints": ["x * z <= -1e9"]}, ("constraints", 0), "cannot be met"),
        ({"constraints": ["k <= 1"]}, ("constraints", 0), "forbidden"),
        ({"forbidden": [{"k": "thf"}]}, ("forbidden", 0, "k"), "'THF'"),
        ({"forbidden": [{"k": ["THF", "DMF"]}]}, ("forbidden",), "No setting"),
        ({"candidates": [{"x": 5, "z": 0, "k": "THF"}]}, ("candidates",), "'x' is 5"),
        ({"goal": {"minimise": "y"}}, ("goal", "minimise"), "'minimize'"),
        ({"goal": {"minimize": "x"}}, ("goal",), "Nothing is left to measure"),
        ({"goal": {"minimize": "y", "subject_to": ["c == 1"]}}, ("goal", "subject_to", 0), "band"),
        ({"strategy": "sobel"}, ("strategy", "name"), "'sobol'"),
        ({"model": {"kernel": "matern"}}, ("model", "kernel"), "'matern52'"),
        (
            {"model": {"priors": {"noise": {"gamma": [1, -1]}}}},
            ("model", "priors", "noise"),
            "above 0",
        ),
    ],
)
def test_mistakes_name_the_place_and_the_mend(change, path, words):
    parameters = {"x": UNIT, "z": UNIT, "k": {"choices": ["THF", "DMF"]}}
    with pytest.raises(InputError, match=words) as caught:
        Problem.build(**{"parameters": parameters, "goal": {"minimize": "y"}, **change})
    assert caught.value.path == path


def test_a_problem_is_checked_without_torch():
    program = (
        "import sys, bo_core.problem as p;"
        "p.Problem.build({'x': {'low': 0, 'high': 1}}, {'minimize': 'y'}, ['x <= 0.5']);"
        "sys.exit(any(name in sys.modules for name in ('torch', 'scipy', 'pandas')))"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_typed_point_becomes_plain_values_without_what_does_not_apply():
    space = Space(
        {
            "momentum": {"low": 0, "high": 1, "when": {"method": "sgd"}},
            "method": {"choices": ["sgd", "adam"]},
            "depth": {"low": 1, "high": 4, "type": "int"},
        }
    )
    given = {"depth": np.int64(9), "method": np.str_("adam"), "momentum": np.nan}
    point = space.checked_point(given)
    assert [(k, v, type(v)) for k, v in point.items()] == [
        ("method", "adam", str),
        ("depth", 9, int),
    ]
    with pytest.raises(InputError, match="finite number") as caught:
        space.checked_point(given | {"method": "sgd"}, ("recipe",))
    assert caught.value.path == ("recipe", "momentum")


@pytest.mark.parametrize(
    "constraint",
    [
        "1e200 * a * 1e200 <= 1",  # a coefficient overflows
        "a / 1e-320 <= 1",
        "1e299 * 1e9 * a <= 1e299 * 1e9 * 0.5",  # only its product with the range does
        "1e200 * count(a) * 1e200 <= 1",
    ],
)
def test_a_constraint_whose_numbers_overflow_still_holds(constraint):
    parameters = {"a": {"low": 0, "high": 10, "type": "int"}, "b": UNIT}
    optimizer = Optimizer(parameters, {"minimize": "y"}, constraints=[constraint])
    assert [point["a"] for point in optimizer.ask(4)] == [0] * 4
