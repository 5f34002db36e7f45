import math
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import contenders, papers, problems, run, tuning
from benchmarks.campaign import play, starting_points
from benchmarks.compare import compare
from benchmarks.contenders.base import Contender
from benchmarks.contenders.nearest_row import NearestRow
from benchmarks.contenders.ours import definition
from benchmarks.store import Store, machine_stamp
from benchmarks.suites import SUITES, load
from benchmarks.tables import curves, peers, strategies
from benchmarks.tables.arithmetic import Mean, Regret
from bo_core.problem import Problem


class Stubborn(Contender):
    """Always asks for the lowest corner, and recommends it."""

    def ask(self, count):
        return [self.recommend()] * count

    def recommend(self):
        return self.task.decode([0] * self.task.width)


def add(store, problem, contender, finals, seconds=1.0, first_seed=0):
    for seed, final in enumerate(finals, first_seed):
        figures = {"best": [final + 1, final], "evaluations": [5, 10], "seconds": [seconds]}
        store.add(problem, contender, seed, {"final": final, **figures})


def test_a_run_resumes_without_repeats_even_after_a_torn_line(tmp_path):
    command = ["peers", "--problems", "cosines", "--contenders", "random", "--out", str(tmp_path)]
    assert run.main([*command, "--seeds", "2"]) == 0
    file = tmp_path / "random.jsonl"
    before = file.read_text()
    file.write_text(before + '{"problem":"cos')
    assert run.main([*command, "--seeds", "3"]) == 0
    assert file.read_text().startswith(before)
    assert len(file.read_text().splitlines()) == 3
    assert Store(tmp_path).runs("cosines", "random")[2]["evaluations"] == list(range(5, 51, 5))


def test_a_claimed_run_is_left_to_its_holder(tmp_path):
    with Store(tmp_path).claim("p", "c", 0) as first, Store(tmp_path).claim("p", "c", 0) as second:
        assert (first, second) == (True, False)


@pytest.mark.parametrize("name", ["auto", "random", "optuna-tpe"])
@pytest.mark.parametrize("problem", ["hartmann6-noisy", "mixed-grid"])
def test_contenders_share_their_start_and_spend_the_same_budget(problem, name):
    task = replace(load(problem), batches=2)
    contender = contenders.build(name, task, 3)
    record = play(task, contender, 3)
    assert contender.points[:5] == starting_points(task, 3)
    assert record["evaluations"] == [5, 5 + task.batch_size, 5 + 2 * task.batch_size]
    assert record["best"][-1] == pytest.approx(min(task.truth(p)["y"] for p in contender.points))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "name", "library"),
    [
        ("camel2", "optuna-gp", "optuna"),
        ("hartmann6-constrained", "botorch", "botorch"),
        ("branin-currin", "botorch", "botorch"),
        ("screening", "botorch", "botorch"),
        ("hartmann6-noisy", "ax", "ax"),
        ("screening", "baybe", "baybe"),
    ],
)
def test_the_slow_peers_fill_a_batch(problem, name, library):
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    # Importing BoTorch changes GPyTorch's settings, so the peers get a process of their own.
    code = f"""
from dataclasses import replace
from benchmarks import campaign, contenders, suites
task = replace(suites.load({problem!r}), batches=1, batch_size=2)
record = campaign.play(task, contenders.build({name!r}, task, 0), 0)
assert record["evaluations"][-1] == task.start + 2
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(run.__file__).parents[1])


def test_under_noise_the_recommendation_is_judged_by_its_true_value():
    task = replace(load("ackley5-noisy"), batches=1)
    corner = 20 + math.e - 20 * math.exp(-0.2 * 32.768) - math.exp(math.cos(2 * math.pi * 32.768))
    assert play(task, Stubborn(task, 0), 0)["final"] == pytest.approx(corner)


def test_scores_honour_constraints_and_measure_hypervolume():
    constrained = load("hartmann6-constrained")
    assert constrained.score([{"y": -3, "l1": 3.1}, {"y": -1, "l1": 3}]) == -1
    assert constrained.score([{"y": -3, "l1": 3.1}]) == 0
    front = [{"branin": 8, "currin": 5}, {"branin": 16, "currin": 2}, {"branin": 20, "currin": 0}]
    assert load("branin-currin").score(front) == 10 * 1 + 2 * 3


def test_a_box_bound_peer_gets_the_nearest_untried_rows_of_a_mixture():
    parts = [(a / 4, b / 4, 1 - a / 4 - b / 4) for a in range(5) for b in range(5 - a)]
    measured = [(dict(zip("abc", row, strict=True)), row[0]) for row in parts]
    peer = NearestRow(problems.table("mix", measured, "y", mixture=True), 0, Stubborn)
    peer.tell([{"a": 0.0, "b": 0.0, "c": 1.0}], [{"y": 0}])
    assert [tuple(row.values()) for row in peer.ask(2)] == [(0, 0.25, 0.75), (0.25, 0, 0.75)]


@pytest.mark.parametrize(
    ("name", "rows", "best"),
    [("direct_arylation", 1728, 100), ("crossed_barrel", 600, 46.71), ("perovskite", 94, 27122)],
)
def test_the_lab_tables_have_their_published_optima(name, rows, best, data_folder):
    assert (len(load(name).rows), load(name).optimum) == (rows, pytest.approx(best, abs=0.01))


@pytest.mark.parametrize(
    ("name", "near"),
    [
        ("camel2", [0.09, -0.71]),
        ("goldstein2", [0, -1]),
        ("beale2", [3, 0.5]),
        ("schwefel2", [421] * 2),
        ("rastrigin3", [0] * 3),
        ("shekel4", [4] * 4),
        ("styblinski4", [-2.9] * 4),
        ("michalewicz5", [2.2, 1.57, 1.28, 1.92, 1.72]),
        ("dixon-price5", [2 ** (2 / 2**i - 1) for i in range(1, 6)]),
        ("powell8", [0] * 8),
        ("griewank10", [0] * 10),
    ],
)
def test_tuning_minima_are_where_the_literature_has_them_and_off_centre(name, near):
    task = load(name)
    low, high = np.array([(s["low"], s["high"]) for s in task.parameters.values()]).T
    found = minimize(lambda x: task.truth(dict(zip(task.parameters, x, strict=True)))["y"], near)
    assert found.fun == pytest.approx(task.optimum, abs=1e-5)
    assert 0.05 < abs((found.x - low) / (high - low) - 0.5).max() < 0.5


def test_every_strategy_of_every_suite_is_one_that_boflow_takes():
    names = {entry.contender for suite in SUITES.values() for entry in suite()}
    for name in names - set(contenders.PEERS):
        problem = Problem.build(**definition(load("branin"), 0, name))
        assert problem.strategy.name == name.partition(":")[0]


def test_leads_and_regrets():
    assert Mean.of([1, 3]) == Mean(2, 1)
    assert (Mean(0, 3).lead(Mean(10, 4)), Mean(0, 3).lead(Mean(10, 4), sign=-1)) == (2, -2)
    regret = Regret.build(-1, None, random=[70, 80, 95], found=[70, 100])
    assert regret([100, 90]).tolist() == [0.02, 10]


def test_the_tables_give_leads_and_ratios(tmp_path):
    store = Store(tmp_path)
    for problem, auto in (("rosenbrock4", [0, 0]), ("levy10", [39, 41])):
        add(store, problem, "random", [1000, 1000])
        add(store, problem, "auto", auto, seconds=0.5)
        add(store, problem, "botorch", [9, 11], seconds=5)
    text = peers.peers(store)
    assert "| rosenbrock4 | botorch | +10.0 |\n" in text
    assert "| levy10 | botorch | -21.2 |\n" in text
    # The floor is 1, so the ratios of regrets are 1/10 and 40/10.
    assert "| botorch | 2 | 0.63 | 10 |\n" in text
    assert "| rosenbrock4 | 0 ± 0 (n = 2) | 36.7 |\n" in text
    curves.draw(store, tmp_path / "regret.svg")
    assert "levy10" in (tmp_path / "regret.svg").read_text()


def test_times_from_another_machine_give_no_ratio(tmp_path, monkeypatch):
    store = Store(tmp_path)
    add(store, "levy10", "random", [1000, 1000])
    add(store, "levy10", "botorch", [9, 11], seconds=50)
    monkeypatch.setattr("benchmarks.store.MACHINE", "faster")
    add(store, "levy10", "auto", [10, 10], seconds=0.5)
    assert "| botorch | 1 | 1.00 |  |\n" in peers.peers(store)
    add(store, "levy10", "botorch", [10], seconds=10, first_seed=2)
    assert "| botorch | 1 | 1.00 | 20 |\n" in peers.peers(store)


def test_two_machines_from_one_image_are_told_apart(monkeypatch):
    stamps = []
    for booted in (1_800_000_100, 1_800_000_101, 1_800_090_000):
        monkeypatch.setattr("psutil.boot_time", lambda booted=booted: booted)
        stamps.append(machine_stamp())
    assert stamps[0] == stamps[1] != stamps[2]


def test_the_paper_tables_give_distances_and_evaluations(tmp_path):
    store = Store(tmp_path)
    add(store, *papers.ats_cell("ats", "rosenbrock4"), [51.4, 51.4])
    add(store, *papers.ats_cell("lp", "rosenbrock4"), [176.6, 176.6])
    assert "(n = 2) [+0.0] |\n" in strategies.ats(store)
    assert "(n = 2) [**+3.0**]" in strategies.ats(store)
    add(store, "b3o-forrester", "b3o", [-6, -5.9])
    add(store, "b3o-forrester", papers.B3O_RIVALS[0], [-6, -5.9])
    assert "| +0.0 | 10 / 10 | best |\n" in strategies.b3o(store)


def test_tuning_runs_are_compared_in_pairs(tmp_path):
    before, after = Store(tmp_path / "a"), Store(tmp_path / "b")
    add(before, "beale2", "random", [10, 10], first_seed=tuning.SEEDS[0])
    add(before, "beale2", "auto", [1, 8], first_seed=tuning.SEEDS[0])
    add(after, "beale2", "auto", [0.5, 1], first_seed=tuning.SEEDS[0])
    assert "| 2–0 | 0.25 | +2.0 |" in compare(before, after)
