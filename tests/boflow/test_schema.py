"""`boflow schema`, judged by the jsonschema library on files as any YAML reader sees them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from bo_campaign.config.sections import parse_config
from bo_core.catalogue import STRATEGIES
from bo_core.errors import InputError
from bo_core.problem import Problem
from objectives import builtin

ROOT = Path(__file__).parents[2]
LEAST = {"parameters": {"x0": {"low": 0, "high": 1}}, "goal": {"minimize": "y"}}
FILES = sorted(
    [
        *ROOT.glob("boflow/templates/*.yaml"),
        *ROOT.glob("examples/*.yaml"),
        *ROOT.glob("examples/*/*.yaml"),
    ]
)
BLOCKS = {
    f"{page.name}-{number}": block
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
    for number, block in enumerate(re.findall(r"```yaml.*\n((?s:.*?))```", page.read_text("utf-8")))
}


@pytest.fixture(scope="module")
def schema():
    program = (
        "import sys; from boflow.cli import build_app\n"
        "build_app()(['schema'], standalone_mode=False)\n"
        "sys.exit(any(name in sys.modules for name in ('torch', 'prefect', 'mlflow')))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    return json.loads(printed.stdout)


def read(text):
    return YAML(typ="safe", pure=True).load(text)


def complaints(schema, data):
    return [error.message for error in Draft7Validator(schema).iter_errors(data)]


def check_with_boflow(data):
    objective = parse_config(data, "campaign").objective
    sections = ("parameters", "goal", "constraints", "forbidden", "strategy", "model")
    Problem.build(**{key: data[key] for key in sections if key in data})
    if objective and objective.builtin:
        builtin.check(objective.builtin, objective.options, ROOT, data["parameters"])


def test_it_is_a_schema_with_a_description_for_every_key(schema):
    Draft7Validator.check_schema(schema)
    parts = schema["$defs"]
    strategies = [rule["then"] for rule in parts["StrategyConfig"]["allOf"][1:]]
    builtins = [rule["then"]["properties"]["options"] for rule in parts["ObjectiveConfig"]["allOf"]]
    assert (len(strategies), len(builtins)) == (len(STRATEGIES), len(builtin.NAMES))
    for part in [schema, *parts.values(), *strategies, *builtins]:
        assert [key for key, it in part["properties"].items() if not it.get("description")] == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_templates_and_examples_are_valid(schema, path):
    assert complaints(schema, read(path.read_text("utf-8"))) == []


@pytest.mark.parametrize("name", BLOCKS)
def test_the_yaml_in_the_docs_is_valid(schema, name):
    assert complaints(schema, LEAST | (read(BLOCKS[name]) or {})) == []


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_strategy_is_valid_alone_and_with_its_defaults(schema, name):
    defaults = {key: option.default for key, option in STRATEGIES[name].options.items()}
    for strategy in (name, {"name": name, "batch_size": 3, **defaults}):
        assert complaints(schema, LEAST | {"strategy": strategy}) == []


@pytest.mark.parametrize(
    "text",
    [
        "constraints: x0 <= 0.5",
        "goal: {maximize: [a, b], target: {ph: 7}, subject_to: c <= 2}",
        "{parameters: {a: {choices: [1, b, false], unit: 1}}, forbidden: {a: [1, b]}}",
        "strategy: {name: ats, acquisition: ucb, j: 0.5}",
        "model: {kernel: 'my.kernels:make', device: 'cuda:1', priors: ats-rate}",
        "model: {noise: 0, priors: {mean: {uniform: [-1, 1]}}}",
        "budget: {time: 90, trials: 0}",
        "objective: {builtin: gp-draw, options: {seed: 3, dim: 1, noise: 0.1}}",
        "{objective: {command: a b, timeout: 1h 30m}, pools: {g: {devices: [0, MIG-1]}}}",
    ],
)
def test_the_schema_and_boflow_accept_the_rarer_forms(schema, text):
    check_with_boflow(LEAST | read(text))
    assert complaints(schema, LEAST | read(text)) == []


@pytest.mark.parametrize(
    "text",
    [
        "budgte: {trials: 3}",
        "budget: {trials: -1}",
        "budget: {trials: 2.5}",
        "budget: {time: soon}",
        "replicates: 0",
        "mode: parallel",
        "parameters: {}",
        "parameters: {x: [0, 1]}",
        "parameters: {x: {low: 0}}",
        "parameters: {x: {low: 0, hihg: 1}}",
        "parameters: {x: {low: '0,5', high: 1}}",
        "parameters: {x: {low: 0, high: 9, type: integer}}",
        "parameters: {x: {low: 1, high: 9, log: yes}}",
        "parameters: {x: {low: 0, high: 1, ordered: true}}",
        "parameters: {x: {choices: [1, 2], log: true}}",
        "parameters: {x: {choices: 'a, b'}}",
        "parameters: {x: {choices: []}}",
        "constraints: [1]",
        "forbidden: [x0]",
        "goal: {minimise: y}",
        "goal: {}",
        "goal: {target: {ph: neutral}}",
        "strategy: sobel",
        "strategy: {name: qnie}",
        "strategy: {batchsize: 2}",
        "strategy: {batch_size: 2000}",
        "strategy: {name: ats, s: 0}",
        "strategy: {name: ats, j: -1}",
        "strategy: {name: ats, beta: 2}",
        "strategy: {name: ats-p-ts, p: 50}",
        "model: {kernel: matern}",
        "model: {device: gpu}",
        "model: {samples: 1000}",
        "model: {noise: -1}",
        "model: {priors: {mean: {gamma: [1, 1]}}}",
        "objective: {timeout: 1h}",
        "objective: {python: 'a.py:f', builtin: branin}",
        "objective: {builtin: brannin}",
        "objective: {builtin: levy, options: {seed: 1}}",
        "objective: {builtin: xgboost, options: {data: iris, folds: 1}}",
        "objective: {command: [a, {x}]}",
        "pools: {gpu: {}}",
        "pools: {gpu: {devices: [-1]}}",
    ],
)
def test_the_schema_and_boflow_refuse_typical_mistakes(schema, text):
    with pytest.raises(InputError):
        check_with_boflow(LEAST | read(text))
    assert complaints(schema, LEAST | read(text))


def test_early_stopping_is_true_or_a_section(schema):
    for section in (True, {"max_step": 50, "min_step": 5, "outcome": "y"}):
        assert complaints(schema, LEAST | {"early_stopping": section}) == []
    for section in (50, {"max_step": 0}, {"max_steps": 50}):
        assert complaints(schema, LEAST | {"early_stopping": section})
