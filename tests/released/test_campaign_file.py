"""Every released key of the campaign file, strategy and built-in objective."""

import json
from pathlib import Path

import pytest

from bo_core.catalogue import STRATEGIES, parse_strategy
from tests.released.promise import STORED

LAB = """
name: every key
seed: 7
parameters:
  "Temp [°C]": {low: 20, high: 80, step: 10, unit: "°C", shared: true}
  a: &share {low: 0, high: 1}
  b: {<<: *share, step: 0.1}
  rate: {low: 1e-5, high: 0.1, log: true, type: float}
  cycles: {low: 1, high: 9, type: int}
  solvent: {choices: [THF, NO, water]}
  grade: {choices: [low, mid, high], ordered: true}
  vial: {choices: [4, 8, 20], ordered: false}
  fixed: {choices: [argon]}
  stirring: {low: 0, high: 900, when: {solvent: water}}
  drying: {choices: [true, false], when: {solvent: [THF, NO]}}
constraints: ["a + 2*b <= 1.5"]
forbidden: [{solvent: THF, "Temp [°C]": [70, 80]}]
goal:
  maximize: ["`yield (%)` / cost", purity]
  minimize: "abs(u) + sqrt(u) + exp(u) + log(u) + log10(u) - sin(u) * cos(u) ** 2 + tanh(u)"
  target: {ph: 7.0}
  subject_to: ["min(u, cost) + max(u, cost) >= 1", "6.9 <= ph <= 7.1"]
strategy: {name: auto, batch_size: 6, initial: 12}
model:
  inference: mcmc
  kernel: matern52
  device: cpu
  samples: 4
  walkers: 64
  steps: 10
  warmup: 20
  noise: 0.01
  warp: false
  trend: false
  feasibility: false
  priors:
    lengthscale: {lognormal: [0, 1]}
    category: {gamma: [2, 1]}
    variance: {gamma: [2, 1]}
    noise: {lognormal: [-4, 1]}
    mean: {normal: [0, 1]}
replicates: 2
budget: {batches: 5, trials: 100, time: 1w}
stop: {patience: 3, expected_gain: 0.01}
inbox: sheets/
"""
SMALL = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\n"
SECTIONS = [
    "candidates: table.csv",
    "strategy: sobol",
    "model: {inference: map, kernel: rbf, device: 'cuda:1', priors: {mean: {uniform: [-1, 1]}}}",
    "model: {device: cuda, priors: default}",
    "model: {priors: ats-rate}",
    "model: {priors: ats-scale}",
    "objective: {table: table.csv}\nmode: batch\nbudget: {time: 90}",
    "objective: {command: 'python train.py {x}', timeout: 90s}\nbudget: {time: 2d}",
    r"""
objective:
  command: [python, train.py, "--x={x:.3f}", [--seed, "{seed}"], "{trial_id}", "{trial_dir}"]
  outcomes: {y: 'y=(\S+)'}
""",
    # `check` does not connect to the scheduler.
    """
objective: {python: "train.py:evaluate", timeout: 1h 30m, retries: 1, pool: cpu}
mode: async
pools:
  cpu: {workers: 2}
  gpu: {devices: [0, 1], workers: 2}
  cluster: {dask: "tcp://scheduler.invalid:8786", resources: {GPU: 1}, workers: 4, wait: 12h}
""",
]
DIMENSIONS = {
    "forrester": 1,
    **dict.fromkeys(["branin", "cosines", "dropwave", "eggholder"], 2),
    "hartmann3": 3,
    "hartmann6": 6,
    **dict.fromkeys(["rosenbrock", "ackley", "levy", "alpine2", "gsobol", "gp-draw"], 4),
}
XGBOOST = "rounds eta depth lambda colsample max_bin subsample"
MLP = "units1 units2 dropout1 dropout2 lr decay momentum epochs batch_size"
OWN_DATA = {"data": "table.csv", "target": "y"}
BUILTINS = [
    ("alloy", "temperature1 time1 temperature2 time2", "strength", {"noise": 1}),
    ("gp-draw", "x0", "y", {"seed": 3}),
    ("xgboost", XGBOOST, "loss", {**OWN_DATA, "split": "part", "task": "regression"}),
    ("xgboost", "eta", "accuracy", {"data": "breast_cancer", "task": "classification"}),
    ("xgboost", "eta", "loss", {"data": "wine", "folds": 3, "shuffle": False}),
    ("svr", "C epsilon gamma", "loss", {"data": "diabetes", "folds": 3, "shuffle": False}),
    ("svr", "C", "loss", {**OWN_DATA, "split": "part"}),
    ("mlp", MLP, "accuracy", {"data": "digits", "folds": 3, "shuffle": False}),
    ("mlp", "lr", "accuracy", {"data": "iris"}),
    ("mlp", "lr", "accuracy", {**OWN_DATA, "split": "part"}),
    *(
        (name, " ".join(f"x{axis}" for axis in range(dim)), "y", {"noise": 0.1, "dim": dim})
        for name, dim in DIMENSIONS.items()
    ),
]
RELEASED_STRATEGIES = json.loads((STORED / "strategies.json").read_text("utf-8"))


@pytest.fixture
def check(cli):
    rows = [f"{i / 20},{i % 2},{'train' if i < 14 else 'valid'}\n" for i in range(20)]
    Path("table.csv").write_text("x,y,part\n" + "".join(rows))
    Path("train.py").write_text("def evaluate(params):\n    return params['x']\n")

    def check(text):
        Path("campaign.yaml").write_text(text, encoding="utf-8")
        return cli.attempt("check", "campaign.yaml")

    return check


@pytest.mark.parametrize("text", [LAB, *(SMALL + section for section in SECTIONS)], ids=len)
def test_check_accepts_the_keys(check, text):
    ended = check(text)
    assert ended.code == 0, ended.err


@pytest.mark.parametrize(
    "section", ["sed: 1", "strategy: {name: ats, z: 1}", "model: {z: 1}", "budget: {z: 1}"]
)
def test_check_would_refuse_a_key_that_is_gone(check, section):
    assert check(SMALL + section).code == 2


@pytest.mark.parametrize(("name", "parameters", "outcome", "options"), BUILTINS)
def test_check_accepts_the_builtin_objective(check, name, parameters, outcome, options):
    campaign = {
        "parameters": {key: {"low": 0.5, "high": 1} for key in parameters.split()},
        "goal": {"minimize": outcome},
        "objective": {"builtin": name, "options": options},
    }
    ended = check(json.dumps(campaign))
    assert ended.code == 0, ended.err


@pytest.mark.parametrize("name", RELEASED_STRATEGIES)
def test_the_strategy_takes_its_options(check, name):
    options = RELEASED_STRATEGIES[name]["options"]
    strategy = {"name": name, **{key: values[0] for key, values in options.items()}}
    ended = check(f"{SMALL}strategy: {json.dumps(strategy)}")
    assert ended.code == 0, ended.err
    assert STRATEGIES[name].asynchronous >= RELEASED_STRATEGIES[name]["asynchronous"]
    for key, values in options.items():
        for value in values:
            assert parse_strategy({"name": name, key: value}, set()).options[key] == value


def test_ucb_is_another_name_for_lcb():
    strategy = parse_strategy({"name": "ats", "acquisition": "ucb"}, set())
    assert (strategy.name, strategy.options["acquisition"]) == ("ats", "lcb")


def test_the_keys_of_strategies_as_json(cli):
    listed = {entry["name"]: entry for entry in cli.json("strategies")}
    for name, then in RELEASED_STRATEGIES.items():
        assert listed[name].keys() >= {"name", "summary", "advice", "asynchronous", "options"}
        for option in then["options"]:
            assert listed[name]["options"][option].keys() >= {"default", "description"}
