import itertools
import json
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.campaign import starting_points
from benchmarks.real import data, families, knowledge, report, run
from benchmarks.real.ours import informed_definition
from benchmarks.real.score import chance_regret, score
from benchmarks.store import Store

FAMILY = "chan_lam"


@pytest.fixture(autouse=True)
def _forget_tables():
    yield
    data.tables.cache_clear()


@pytest.fixture
def made_up(tmp_path, monkeypatch):
    """Four tasks of 60 rows under the name of a tuning family, and one that is too small."""
    rng = np.random.default_rng(0)
    rows = [
        (task, base, heat, 10 * task + heat + rng.random())
        for task, base, heat in itertools.product(range(5), ["None", "a", "b"], range(20))
    ]
    folder = tmp_path / "real"
    folder.mkdir()
    table = pd.DataFrame(rows[:-1], columns=["task", "base", "heat", "y"])
    table.to_csv(folder / f"{FAMILY}.csv", index=False)
    (folder / "smiles.csv").write_text("factor,choice,smiles\nbase,None,O\nbase,a,N\nbase,b,CN\n")
    (folder / "numbers.csv").write_text("choice,u,v\na,1,2\nb,3,4\nunused,5,6\n")
    entry = {
        "file": f"{FAMILY}.csv",
        "task": ["task"],
        "factors": ["base", "heat"],
        "categorical": ["base"],
        "outcomes": {"y": "max"},
        "molecules": "smiles.csv",
        "descriptors": [{"factor": "base", "file": "numbers.csv"}],
    }
    (folder / "manifest.json").write_text(json.dumps([entry]))
    monkeypatch.setenv("BOFLOW_DATA", str(tmp_path))
    return data.tables(FAMILY)


@pytest.mark.parametrize("tried", [1, 2, 4, 7])
def test_chance_regret_is_the_mean_over_every_draw(tried):
    truths = np.array([3.0, -1, 0.5, 0.5, 8, -1, 2])
    regrets = [min(draw) + 1 for draw in itertools.combinations(truths, tried)]
    assert chance_regret(truths, tried) == pytest.approx(np.mean(regrets))


def test_the_score_starts_at_the_tenth_row_and_is_capped():
    # Of the ranks 0 … 98, the best of n draws is on average 100 / (n + 1) − 1.
    truths, chance = np.arange(99.0), (100 / 11 - 1) + (100 / 16 - 1)
    assert score(truths, [5, 10, 15], [90, 4, 2]) == pytest.approx(6 / chance)
    assert score(truths, [5, 10, 15], [90, 80, 80]) == 3


@pytest.mark.slow
def test_the_split_follows_its_rule_and_leaves_no_table_out(data_folder):
    def group(family):
        table = data.tables(family)[0]
        sides = [*knowledge.smiles(table), *knowledge.descriptors(table)]
        if any(table.frame[factor].nunique() >= families.MANY_CHOICES for factor in sides):
            return families.MANY
        if len(data.tables(family)) > knowledge.SOURCES:
            return families.RELATED
        return families.FEW if sides else families.PLAIN

    names = sorted(families.families("reported") + families.families("tuning"))
    among_peers = ["crossed_barrel", "edbo_direct_arylation", "perovskite_stability"]
    dealt = {half: {kind: [] for kind in groups} for half, groups in families.SPLIT.items()}
    for name in sorted(names, key=lambda name: name not in among_peers):
        kind = group(name)
        smaller = min(("reported", "tuning"), key=lambda half: len(dealt[half][kind]))
        dealt["reported" if name in among_peers else smaller][kind].append(name)
    for half, groups in families.SPLIT.items():
        assert groups == {kind: tuple(sorted(members)) for kind, members in dealt[half].items()}

    used = {table.entry["file"] for name in names for table in data.tables(name)}
    for entry in data.manifest():
        if entry["file"] not in used and not entry["file"].startswith("curves/"):
            assert data.read(entry["file"], []).groupby(entry["task"]).size().max() < 60


def test_a_seed_shuffles_the_rows_and_fixes_the_start(made_up):
    assert [table.name for table in made_up] == [f"{FAMILY}/{task}" for task in range(4)]
    first, again, other = (made_up[0].task(seed) for seed in (1, 1, 2))
    assert starting_points(first, 1) == starting_points(again, 1)
    assert first.rows != other.rows and all(row in other.rows for row in first.rows)
    assert sorted(first.parameters["base"]["choices"]) == ["None", "a", "b"]
    assert (first.parameters["heat"], first.batches) == ({"low": 0, "high": 19}, 5)


def test_sources_are_other_tasks_and_differ_only_in_their_outcomes(made_up):
    related, noise, inverted = (
        knowledge.known(FAMILY, made_up[0], condition, 7).sources
        for condition in knowledge.TRANSFER
    )
    assert sorted(int((frame.y - frame.heat).iloc[0]) for frame in related) == [10, 20, 30]
    for true, shuffled, flipped in zip(related, noise, inverted, strict=True):
        settings = true.drop(columns="y")
        assert len(settings.drop_duplicates()) == 50
        assert settings.equals(shuffled.drop(columns="y"))
        assert settings.equals(flipped.drop(columns="y"))
        assert sorted(shuffled.y) == sorted(true.y) and abs(shuffled.y.corr(true.y)) < 0.5
        assert flipped.y.corr(true.y) == pytest.approx(-1)


def test_knowledge_reaches_the_optimizer_and_leaves_the_task_alone(made_up):
    task = made_up[0].task(0)

    def arguments(condition):
        return informed_definition(
            task, 0, "auto", knowledge.known(FAMILY, made_up[0], condition, 0)
        )

    assert arguments("smiles")["parameters"]["base"]["smiles"] == {"None": "O", "a": "N", "b": "CN"}
    assert arguments("descriptors")["parameters"]["base"]["descriptors"] == {
        "a": [1, 2],
        "b": [3, 4],
    }
    assert len(arguments("related")["learn_from"]) == 3
    assert "learn_from" not in arguments("none")
    assert list(arguments("none")["parameters"]["base"]) == ["choices"]


def command(out, *options):
    return ["tuning", "--families", FAMILY, "--runs", "1", "--out", str(out), *options]


def only_run(out, contender, condition="none"):
    return Store(out).runs(f"{FAMILY}/0, {condition}", contender)[1000]


def test_contenders_start_alike_and_a_stored_run_is_skipped(made_up, tmp_path):
    out = tmp_path / "out"
    options = ["--conditions", "none", "--variant", "model.inference=map"]
    for _ in range(2):
        assert run.main(command(out, *options, "--contenders", "optuna-tpe", "boflow")) == 0
    assert [len(file.read_text().splitlines()) for file in out.iterdir()] == [1, 1]
    task = made_up[0].task(1000)
    start = task.optimum - max(task.truth(point)["y"] for point in starting_points(task, 1000))
    for name in ("optuna-tpe", "boflow:model.inference=map"):
        assert only_run(out, name)["regret"][0] == pytest.approx(start, rel=1e-4)


@pytest.mark.slow
def test_another_python_with_the_same_code_makes_the_same_run(made_up, tmp_path):
    options = ["--contenders", "boflow", "released", "--released", sys.executable]
    assert run.main(command(tmp_path, *options, "--conditions", "none")) == 0
    assert only_run(tmp_path, "released")["regret"] == only_run(tmp_path, "boflow")["regret"]


def test_boflow_may_choose_its_own_start(made_up, tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.campaign.starting_points", None)
    options = ["--conditions", "none", "--own-start", "--variant", "model.inference=map"]
    assert run.main(command(tmp_path, *options)) == 0
    assert len(only_run(tmp_path, "boflow:model.inference=map,own-start")["regret"]) == 6


@pytest.mark.parametrize("options", [["--variant", "model.warp=false"], ["--families", FAMILY]])
def test_the_reported_half_is_not_for_tuning(options, capsys):
    with pytest.raises(SystemExit):
        run.main(["reported", *options])
    assert "half" in capsys.readouterr().err.splitlines()[-1]


def test_the_report_compares_paired_runs_only(tmp_path, capsys):
    def add(contender, family, condition, scores):
        for seed, value in enumerate(scores):
            figures = {"family": family, "condition": condition, "score": value}
            Store(tmp_path).add(f"{family}, {condition}", contender, seed, figures)

    add("boflow", "ni_additives", "none", [1, 1, 3])
    add("boflow", "ni_additives", "smiles", [0.2, 0.6])
    add("boflow", FAMILY, "none", [3, 3])
    add("baybe", "ni_additives", "smiles", [0.4, 1.2])
    report.main(["reported", "--results", str(tmp_path)])
    text = capsys.readouterr().out
    assert (
        "| boflow | smiles, many choices | 2 | 0.40 | 1.00 | -0.60 ± 0.20 | 0.40 ± 0.20 |" in text
    )
    assert "| baybe | smiles | 2 | 0.40 | 0.80 | -0.40 ± 0.20 | 0.5 ± 0 |" in text
    assert "| none | all |  | 1.67 (3) |" in text


def test_savings_are_read_off_the_mean_regrets(tmp_path, capsys):
    chance = [8, 7, 6, 5, 4, 3]
    for seed, unit in enumerate([1, 1000]):
        for condition, regret in (("none", [8, 6, 4, 3, 2, 2]), ("related", [4, 3, 0.5, 0, 0, 0])):
            curves = {"regret": regret, "chance": chance}
            figures = {key: [unit * value for value in curve] for key, curve in curves.items()}
            figures |= {"family": "nmt", "condition": condition, "score": 1}
            Store(tmp_path).add(f"nmt, {condition}", "boflow", seed, figures)
    report.main(["reported", "--results", str(tmp_path)])
    text = capsys.readouterr().out
    assert "| none | random search | 2 | 20 (20 to 20) | 0 |" in text
    assert "| related | boflow | 2 | 12 (12 to 12) | 0 |" in text


def test_slow_peers_make_the_first_of_the_runs_of_boflow(made_up):
    def planned(kind):
        jobs = run.plan("tuning", kind, [FAMILY], knowledge.CONDITIONS, families.RUNS)
        return [(job.condition, job.seed, job.table.name) for job in jobs]

    ours, theirs = planned("boflow"), planned("baybe")
    assert len(ours) == 6 * 16 and set(theirs) < set(ours)
    assert [job[0] for job in theirs] == ["none", "smiles", "related", "none", "smiles"]
