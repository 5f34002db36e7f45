"""`cost`, `budget.cost`, `fidelity` and the checks on stopping, in whole campaigns."""

import csv
import math

import pytest

import boflow
from bo_core.records import CHECK
from boflow.api import Campaign

pytestmark = pytest.mark.usefixtures("no_mirror")
X, GOAL, QUICK = {"x": {"low": 0, "high": 1}}, {"minimize": "y"}, {"inference": "map"}


def create(folder, parameters=X, **sections):
    return boflow.create(folder / "c.yaml", parameters, GOAL, model=QUICK, **sections)


def trials_of(folder):
    return Campaign.open(folder / "c.yaml").trials()


def test_an_exact_cost_never_passes_its_budget(tmp_path):
    made = create(tmp_path, cost="10 + 20 * x", budget={"cost": 150}, strategy={"batch_size": 4})
    made.optimize(lambda params: -params["x"])
    spent = sum(10 + 20 * trial.params["x"] for trial in trials_of(tmp_path))
    status = made.status()
    assert 120 < spent <= 150 and status["used"]["cost"] == pytest.approx(spent)
    assert (status["state"], status["reason"]) == ("finished", "the cost budget of 150 is spent")


def test_a_measured_cost_passes_its_budget_by_one_trial_at_most(tmp_path):
    made = create(tmp_path, cost="hours", budget={"cost": 20})
    made.optimize(lambda params: {"y": params["x"], "hours": 3})
    assert [trial.status for trial in trials_of(tmp_path)].count("completed") == 7


def test_a_cost_that_is_never_reported_ends_the_run(tmp_path):
    made = create(tmp_path, cost="hours", budget={"cost": 20})
    made.optimize(lambda params: params["x"])
    assert "no trial has reported its cost (hours)" in made.status()["reason"]


def test_time_is_the_cost_under_a_time_budget_and_a_lab_must_say_its_own(tmp_path):
    create(tmp_path, budget={"time": "1h"})
    assert Campaign.open(tmp_path / "c.yaml").problem.cost.text == "seconds"
    with pytest.raises(boflow.InputError, match="say what a trial costs"):
        boflow.create(tmp_path / "lab.yaml", X, GOAL, budget={"cost": 5})


def test_a_labs_sheet_has_a_column_for_a_measured_cost(tmp_path, cli):
    made = create(tmp_path, cost="hours", budget={"cost": 100})
    sheet = tmp_path / "sheet.csv"
    cli("suggest", "c.yaml", "--out", "sheet.csv")
    with sheet.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["hours"] == ""
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"y": row["x"], "hours": 5} for row in rows)
    cli("tell", "c.yaml", "sheet.csv", "--yes")
    assert made.status()["used"]["cost"] == 5 * len(rows)


@pytest.mark.parametrize("budget", [{"trials": 5}, {"trials": 30}, {"batches": 1}, {"cost": 8}])
def test_every_budget_ends_with_an_answer_at_the_full_level(tmp_path, cli, budget):
    share = {"low": 0.1, "high": 1, "fidelity": True}
    made = create(tmp_path, X | {"share": share}, cost="share", budget=budget)
    made.optimize(lambda params: (params["x"] - 0.3) ** 2 + params["share"])
    assert made.best()["params"]["share"] == made.status()["best"][0]["params"]["share"] == 1
    if budget == {"trials": 30}:
        cli("report", "c.yaml", "--out", "r.html")
        text = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "The cheap level share = 0.1 (" in text and "Never varied:" not in text


def training(params):
    for epoch in range(1, 21):
        yield 4 * (params["x"] - 0.3) ** 2 + math.exp(-epoch / 2)


STOPPING = {"early_stopping": True, "strategy": "sobol", "budget": {"trials": 14}}


def test_a_run_lets_pruned_trials_go_on_under_their_own_ids(tmp_path):
    create(tmp_path, **STOPPING).optimize(training)
    trials = trials_of(tmp_path)
    checks = [trial for trial in trials if trial.attempts == 2]
    assert len(trials) == 14 and 2 <= len(checks) <= 4
    assert all(t.pruned and t.status == "completed" and t.steps == 20 for t in checks)
    assert any(trial.status == "stopped" for trial in trials)


def test_a_script_that_cannot_run_on_does_not_make_its_setting_a_failure(tmp_path):
    seen = set()

    def only_once(params):
        if params["x"] in seen:
            raise FileExistsError("the output folder is not empty")
        seen.add(params["x"])
        yield from training(params)

    with pytest.warns(RuntimeWarning, match="not empty"):
        create(tmp_path, **STOPPING).optimize(only_once)
    trials = trials_of(tmp_path)
    again = [trial for trial in trials if trial.attempts == 2]
    assert 1 <= len(again) <= 3
    assert all(
        t.status == "stopped" and "y" in t.outcomes and "not empty" in t.error for t in again
    )


def test_a_caller_of_ask_gets_a_check_as_a_new_trial_that_no_rule_stops(tmp_path):
    made = create(tmp_path, **STOPPING)
    while asked := made.ask():
        (trial,) = asked
        steps = enumerate(training(trial.params), 1)
        if all(made.step(trial.id, step, loss) for step, loss in steps):
            made.tell(trial.id)
    checks = [trial for trial in trials_of(tmp_path) if trial.reason == CHECK]
    stopped = [trial.params for trial in trials_of(tmp_path) if trial.status == "stopped"]
    assert checks and all(t.status == "completed" and t.params in stopped for t in checks)
