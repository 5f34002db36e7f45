"""A mutated input gives a result or an InputError, which is exit code 2, and never hangs."""

import io
import random
import signal
import traceback
from collections import Counter
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.lab.bench import SheetRequest, suggest_sheet
from bo_campaign.lab.handing_in import read_sheet
from bo_campaign.lab.importing import read_import
from bo_campaign.sheets.sheet import ReadingOptions
from bo_core.errors import InputError
from bo_core.problem import Problem
from bo_core.records import Result
from boflow.api.status import status
from boflow.cli.check import check
from tests.bo_campaign.lab.support import Lab, fill
from tests.boflow.mutations import mutators

HANG_SECONDS = 10
LAB = """\
parameters:
  temperature: {low: 20, high: 80, step: 5, unit: °C}
  conc: {low: 0.01, high: 1, log: true}
  solvent: {choices: [THF, Éther, "1,4-dioxane"]}
  cycles: {low: 1, high: 9, type: int, when: {solvent: THF}}
goal: {maximize: yield, minimize: cost}
outcomes: {yield: {unit: "%", low: 0, high: 100, words: {trace: 1}}}
records: [lot]
strategy: {name: sobol, batch_size: 4}
"""
CAMPAIGNS = [
    LAB,
    """\
name: mix
parameters:
  a: {low: 2, high: 70, step: 2, or_zero: true}
  b: {low: 0, high: 100, step: 2, default: 50}
  humidity: {low: 20, high: 80, measured: true}
constraints: ["a + b <= 100"]
forbidden: [{a: 0, b: 0}]
goal: {target: {viscosity: 30}, subject_to: ["haze <= 2"]}
replicates: 2
stop: {patience: 3, expected_gain: 0.1}
inbox: sheets
""",
    """\
parameters:
  t: {low: 20, high: 120, shared: row}
  ligand: {choices: [A, B], descriptors: {A: [1, 2], B: [3, 5]}, properties: {price: {A: 3, B: 1}}}
plate: {rows: 2, columns: 3, controls: [{ligand: A}]}
goal: {maximize: y, minimize: "ligand.price * t"}
seed: 3
""",
    """\
parameters:
  lr: {low: 1e-5, high: 0.1, log: true}
  hidden: {choices: [[64], [64, 64], null]}
goal: {minimize: loss}
objective:
  command: [python, f.py, --lr, "{lr}", "{hidden}", "{config}"]
  config: base.json
  outcomes: {loss: "loss=(.+)"}
  metrics: "{trial_dir}/m.csv"
  artifacts: ["*.pt"]
  timeout: 2h
early_stopping: {max_step: 50, min_step: 2}
budget: {trials: 20, time: 24h, steps: 500}
""",
    """\
parameters:
  x: {low: 0, high: 1}
goal: {minimize: y}
objective: {python: "f.py:f", retries: 1, grace: 5}
pools: {cpu: {workers: 2}}
mode: async
strategy: {name: auto, initial: 4}
model: {kernel: matern52}
learn_from: [table.csv]
""",
    """\
parameters:
  x: {low: 0, high: 1}
goal: {minimize: y}
candidates: table.csv
objective: {table: table.csv}
""",
    """\
parameters:
  x0: {low: -5, high: 10}
  x1: {low: 0, high: 15}
goal: {minimize: y}
objective: {builtin: branin, options: {noise: 0.1}}
strategy: {name: ats-b-lcb, j: 2, batch_size: 3}
""",
]
BESIDE = {
    "f.py": "def f(params):\n    return 0\n",
    "base.json": '{"lr": 0.1, "hidden": null}',
    "table.csv": "x,y\n0.1,3\n0.5,1\n0.7,2\n0.9,4\n",
}
PARAMETERS = {
    "a": {"low": 0, "high": 10},
    "b": {"low": 1, "high": 9, "step": 1},
    "c d": {"low": 1, "high": 5, "or_zero": True},
    "ligand": {"choices": ["A", "B"], "properties": {"price": {"A": 3, "B": 1}}},
}
FORMULAS = [
    ("constraints", "1 <= 2*a + b/3 - `c d` <= 12.5"),
    ("constraints", "a + b == 10"),
    ("constraints", "a * b**2 <= sqrt(400)"),
    ("constraints", "count(a, `c d`) + b % 2 <= 2"),
    ("maximize", "yield - 0.5*log(cost + 1) / max(a, 1e-3, b)"),
    ("maximize", "-ligand.price * abs(yield)^2"),
    ("subject_to", "0 < impurity / (yield + a) <= 0.1"),
]


class Hang(BaseException):
    """No `except Exception` can swallow it."""


@contextmanager
def cpu_limit():
    """The process's own time, so that a busy machine makes no hang. Windows has no such timer."""

    def interrupt(*_):
        raise Hang

    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def survive(seeds, originals, mutate, use):
    """Each of the `originals` must be accepted. The report has one mutant for each faulty line."""
    endings, faults = Counter(), {}
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        for original in originals:
            use(original, 0)
        for seed in seeds:
            rng = random.Random(seed)
            mutant = mutate(rng.choice(originals), rng)
            try:
                with cpu_limit():
                    use(mutant, seed)
                endings["result"] += 1
            except InputError:
                endings["refused"] += 1
            except (Exception, Hang) as error:
                endings["fault"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "site-packages" not in frame.filename]
                where = " < ".join(f"{frame.name}:{frame.lineno}" for frame in ours[:-5:-1])
                faults.setdefault(where, f"seed {seed}: {error!r:.150} at {where}\n{mutant!r:.700}")
    print(dict(endings))
    assert not faults, "\n".join(faults.values())
    assert endings["result"] and endings["refused"]


def sizes(quick, whole):
    every = pytest.param(range(quick, whole), marks=pytest.mark.slow, id="all")
    return pytest.mark.parametrize("seeds", [pytest.param(range(quick), id="sample"), every])


@sizes(80, 5000)
def test_campaign_files(tmp_path, no_mirror, seeds):
    """Each is checked, and for one seed in four its first sheet is written."""
    for name, text in BESIDE.items():
        (tmp_path / name).write_text(text)

    def use(data, seed):
        path = tmp_path / f"c{seed}.yaml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        check(path)
        if seed % 4 == 3:
            campaign = Campaign.open(path)
            suggest_sheet(campaign, SheetRequest(2), path.with_suffix(".csv"))
            status(campaign)

    survive(seeds, CAMPAIGNS, mutators.campaign_file, use)


@sizes(100, 6000)
def test_formulas(seeds):
    def use(entry, seed):
        key, text = entry
        if key == "constraints":
            problem = Problem.build(PARAMETERS, {"maximize": "y"}, constraints=[text])
        else:
            problem = Problem.build(PARAMETERS, {"maximize": "y", key: text})
        points = problem.space.sample_points(2, seed)
        goal = problem.goal
        goal.describe()
        goal.best([Result(point, dict.fromkeys(goal.outcomes, 2.0)) for point in points])

    survive(seeds, FORMULAS, lambda entry, rng: (entry[0], mutators.formula(entry[1], rng)), use)


@pytest.fixture
def bench(tmp_path, no_mirror):
    """A filled sheet of either kind, and a function that previews one as `tell` or `import` do."""
    lab = Lab(tmp_path, LAB)
    rows = [{"yield": 71.5, "cost": 3, "lot": "A7"}, {"yield": "trace"}, {"status": "failed"}]
    sheets = [fill(lab.suggest(f"plate.{kind}"), *rows) for kind in ("csv", "xlsx")]
    campaign, other = Campaign.open(lab.file), Campaign.open(Lab(tmp_path, LAB, "other").file)

    def use(path, data, seed):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        reader, read = (other, read_import) if seed % 3 == 2 else (campaign, read_sheet)
        with reader.ledger.snapshot():
            read(reader.layout, reader.ledger, path, ReadingOptions()).describe()

    return *sheets, use


@sizes(100, 7000)
def test_csv_sheets(bench, seeds):
    path, _, use = bench
    original = path.read_bytes().decode("utf-8-sig")
    survive(seeds, [original], mutators.csv_file, lambda data, seed: use(path, data, seed))


@sizes(30, 2000)
def test_workbooks(bench, seeds):
    _, path, use = bench
    survive(seeds, [path.read_bytes()], mutators.workbook, lambda data, seed: use(path, data, seed))
