"""Kinds of space and of goal, and a tiny fitted campaign for each pair of them."""

import json
from functools import lru_cache

import numpy as np

from bo_core import steps
from bo_core.problem import Problem
from bo_core.records import History, Result, Typed

UNIT = {"low": 0.0, "high": 1.0}
KIND = {"choices": ["red", "green", "blue"]}
TABLE = [
    {"a": round(float(a), 3), "b": round(float(b), 3), "kind": KIND["choices"][row % 3]}
    for row, (a, b) in enumerate(np.random.default_rng(0).random((60, 2)))
]
DESCRIBED = KIND | {"descriptors": {"red": [700, 1], "green": [530, 3]}}
SOLVENTS = {"smiles": {"water": "O", "methanol": "CO", "ethanol": "CCO", "toluene": "Cc1ccccc1"}}
SOURCES = [
    [row | {"y": row["a"] ** 2, "z": np.sin(3 * row["b"])} for row in TABLE[:12]],
    [{"a": 2 * row["a"], "other": row["b"], "y": -row["a"] - row["b"]} for row in TABLE[12:20]],
]
TRIED, PENDING = 10, 2

SPACES = {
    "box": {"parameters": {"a": UNIT, "b": {"low": -5.0, "high": 10.0}}},
    "log-integer": {
        "parameters": {
            "rate": {"low": 1e-5, "high": 0.1, "log": True},
            "depth": {"low": 1, "high": 9, "type": "int"},
        }
    },
    "steps": {"parameters": {"a": {**UNIT, "step": 0.01}, "b": {**UNIT, "step": 0.005}}},
    "choices": {"parameters": {"a": UNIT, "kind": KIND, "size": {"choices": [16, 32, 64]}}},
    "conditional": {
        "parameters": {"a": UNIT, "kind": KIND, "b": {**UNIT, "when": {"kind": ["red", "blue"]}}}
    },
    "shared": {"parameters": {"a": UNIT, "oven": {"low": 50.0, "high": 90.0, "shared": True}}},
    "inequality": {"parameters": {"a": UNIT, "b": UNIT}, "constraints": ["a + 2*b <= 0.9"]},
    "mixture": {
        "parameters": {"a": UNIT, "b": UNIT, "c": UNIT},
        "constraints": ["a + b + c == 1"],
    },
    "forbidden": {
        "parameters": {"a": UNIT, "kind": KIND, "hot": {"choices": [True, False]}},
        "forbidden": [{"kind": "red", "hot": True}, {"kind": "blue", "hot": False}],
    },
    "formulation": {
        "parameters": {name: {"low": 0.05, "high": 0.9, "or_zero": True} for name in "abcd"},
        "constraints": ["a + b + c + d == 1", "count(a, b, c, d) <= 3", "a * b <= 0.1"],
    },
    "lists-and-ranges": {
        "parameters": {"a": UNIT, "sizes": {"choices": [None, [8], [8, 8]]}},
        "forbidden": [{"sizes": None, "a": {"above": 0.4}}],
    },
    "plate": {
        "parameters": {
            "a": UNIT,
            "oven": {"low": 50.0, "high": 90.0, "shared": "column"},
            "humidity": {**UNIT, "measured": True},
        },
        "plate": {"rows": 2, "columns": 2},
    },
    "table": {"parameters": {"a": UNIT, "b": UNIT, "kind": KIND}, "candidates": TABLE},
    "descriptors": {"parameters": {"a": UNIT, "kind": DESCRIBED, "solvent": SOLVENTS}},
    "sources": {"parameters": {"a": UNIT, "b": UNIT, "kind": DESCRIBED}, "learn_from": SOURCES},
    "nearly-used-up": {
        "parameters": {"a": {"low": 1, "high": 13, "type": "int"}, "b": {"choices": ["x", "y"]}},
        "constraints": ["a <= 6"],
    },
}
GOALS = {
    "minimise": {"minimize": "y"},
    "maximise": {"maximize": "y"},
    "target": {"target": {"y": 0.2}},
    "formula": {"minimize": "y + 0.5 * z**2"},
    "constraint": {"minimize": "y", "subject_to": ["z >= 0"]},
    "nothing-feasible": {"minimize": "y", "subject_to": ["z >= 3"]},
    "two-objectives": {"minimize": "y", "maximize": "z"},
    "four-objectives": {"minimize": ["y", "v"], "maximize": ["z", "w"]},
    "failures": {"minimize": "y"},
    "gaps-and-errors": {"minimize": "y + z"},
    # FIRST stands for the space's first parameter, and `extra` is added to the space.
    "exact-term": {"minimize": "y + 0.1 * extra.price * FIRST", "subject_to": "z >= -FIRST"},
    "exact-objective": {"minimize": ["y", "extra.price + FIRST"]},
    "only-a-limit-measured": {"minimize": "FIRST", "subject_to": ["z >= -y", "extra.price < 5"]},
    "censored": {"minimize": "y"},
}


def sections(space, goal):
    found = SPACES[space] | {"goal": GOALS[goal]}
    if goal == "censored":
        return found | {"outcomes": {"y": {"low": 0}}}
    if "FIRST" not in (text := json.dumps(GOALS[goal])):
        return found
    parameters = found["parameters"]
    first = next(name for name, keys in parameters.items() if "low" in keys)
    # A space that is counted, or listed in a table, gets no further settings.
    is_fixed = space in ("table", "nearly-used-up")
    prices = {"cheap": 1.0} if is_fixed else {"cheap": 1.0, "dear": 3.0, "gold": 9.0}
    if "candidates" in found:
        found["candidates"] = [row | {"extra": "cheap"} for row in found["candidates"]]
    return found | {
        "parameters": parameters | {"extra": {"properties": {"price": prices}}},
        "goal": json.loads(text.replace("FIRST", first)),
    }


@lru_cache(maxsize=4)
def campaign(space, goal, inference, kernel="matern52"):
    """Beliefs after ten results, and points that may be pending."""
    model = {"inference": inference, "samples": 3, "warmup": 4, "steps": 2, "kernel": kernel}
    problem = Problem.build(**sections(space, goal), model=model, initial=4)
    points = problem.space.sample_points(TRIED + PENDING)
    x = problem.space.encode(points[:TRIED])
    wave = np.sin(3 * x.sum(-1))
    outcomes = {
        "y": ((x - 0.3) ** 2).sum(-1),
        "z": wave - np.median(wave),
        "v": np.cos(2 * x[:, 0]),
        "w": x[:, 0] * x[:, 1],
    }
    results = []
    for row, params in enumerate(points[:TRIED]):
        measured = {name: float(values[row]) for name, values in outcomes.items()}
        if goal == "gaps-and-errors":
            measured |= {"y_sem": 0.05} if row % 2 else {}
            measured.pop("z" if row % 3 == 0 else "w")
        if goal == "censored" and measured["y"] > (limit := np.quantile(outcomes["y"], 0.6)):
            measured["y"] = Typed(limit, f">{limit}")
        failed = goal == "failures" and row in np.argsort(x[:, 0])[-3:]
        results.append(Result(params, {} if failed else measured, failed))
    # A table that is nearly used up keeps one row back, even with points pending.
    pending = points[TRIED : TRIED + (1 if space == "nearly-used-up" else PENDING)]
    return steps.sample(steps.fit(problem, History(results))), pending
