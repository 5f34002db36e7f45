"""Sections as Python callers write them, and the words that their mistakes get."""

import subprocess
import sys
from types import MappingProxyType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_core.errors import InputError
from bo_core.problem import Problem

LEAST = {"parameters": {"x": {"low": 0, "high": 1}}, "goal": {"minimize": "y"}}


def test_tuples_arrays_and_numpy_scalars_become_plain_values():
    problem = Problem.build(
        {
            "n": MappingProxyType({"low": np.int64(2), "high": 8.0, "type": np.str_("int")}),
            "size": {"choices": np.array([16, 32])},
            "gas": {"choices": (np.str_("Ar"), True, np.float32(0.5)), "when": {"n": range(2, 4)}},
        },
        {"target": {"ph": np.float32(7)}, "maximize": ("a", "b")},
        forbidden=({"size": np.array([16]), "n": 2},),
        strategy={"name": "ats", "s": np.uint8(3), "acquisition": "ucb"},
        model={"samples": 4.0, "priors": {"noise": {"gamma": np.array([1, 2])}}},
        seed=np.uint64(2**63 + 5),
    )
    n, size, gas = problem.space.parameters.values()
    values = [n.low, n.high, *size.choices, *gas.choices, problem.model.samples, problem.seed]
    assert repr(values) == f"[2, 8, 16, 32, 'Ar', True, 0.5, 4, {2**63 + 5}]"
    assert [objective.label for objective in problem.goal.objectives] == ["ph", "a", "b"]
    assert problem.strategy.options.items() >= {"s": 3, "acquisition": "lcb"}.items()


def test_a_kernel_may_be_named_by_its_import_path():
    assert Problem.build(**LEAST, model={"kernel": "my.kernels:make"}).model.kernel.endswith("make")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"kernel": "kernels.make"}}, "model.kernel: .*`module:name`"),
        ({"model": {"inference": "mpa"}}, "model.inference: 'mpa' is not known.*'map'"),
        ({"model": {"samples": 300}}, "model.samples: 300 is too large. Use 256 or less"),
        ({"model": {"samples": np.True_}}, "model.samples: Give a number, not true"),
        ({"model": {"priors": "ats"}}, "model.priors: .*ats-rate"),
        ({"model": {"priors": {"noise": {"gamma": [1]}}}}, "model.priors.noise: .*two numbers"),
        ({"goal": "y"}, "goal: .*Write, say, {minimize: loss}"),
        ({"goal": {"minimize": ["y", "2 *"]}}, "goal.minimize.1: Cannot read"),
        ({"parameters": {3: {"choices": [1]}}}, "parameters.3: .*in quotes"),
        ({"parameters": {"x": {"choices": [1, {"b": 1}]}}}, "parameters.x.choices.1: Give text"),
        ({"parameters": {"x": {"choices": range(1001)}}}, "parameters.x.choices: .*at most 1,000"),
        ({"parameters": {"x": {"choices": [1], "log": True}}}, "parameters.x.log: .*not go with"),
        ({"constraints": ["x <= 1"] * 101}, "constraints: .*at most 100"),
    ],
)
def test_a_mistake_is_told_in_plain_words_at_its_place(change, message):
    with pytest.raises(InputError, match=f"^{message}"):
        Problem.build(**LEAST | change)


KEYS = st.sampled_from(
    [
        *("x", "low", "high", "step", "type", "choices", "when", "minimize", "target"),
        *("subject_to", "priors", "noise", "gamma", "kernel", "name", "s", "j"),
    ]
)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["x", "int", "ats"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=8,
)


@given(st.sampled_from([*LEAST, "constraints", "forbidden", "strategy", "model"]), DATA)
def test_any_plain_data_is_read_or_refused_under_its_section(section, data):
    try:
        Problem.build(**LEAST | {section: data})
    except InputError as error:
        assert error.path[0] == section


def test_a_goal_is_read_without_loading_the_rest_of_the_problem():
    program = (
        "import sys; from bo_core.problem.goal import Goal; Goal({'minimize': 'y'});"
        "sys.exit('bo_core.problem.space' in sys.modules or 'bo_core.catalogue' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
