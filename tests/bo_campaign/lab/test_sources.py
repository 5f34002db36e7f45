"""Imports from real Optuna and real MLflow."""

import math
import socket
import sys
import time
import uuid

import mlflow
import optuna
import pytest
from mlflow.entities import Metric, Param
from optuna.storages.journal import JournalFileBackend

from bo_campaign.campaign import Campaign
from bo_campaign.lab.importers.exports import PAUSE
from bo_campaign.record.trial import CurveStep, NewTrial
from bo_campaign.system.home import default_store
from bo_campaign.tracking.store import connect
from tests.bo_campaign.lab.support import Lab
from tests.bo_campaign.test_mirror import replay
from tests.servers import mlflow_server

pytestmark = [
    pytest.mark.usefixtures("no_mirror"),
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
]

TUNING = """
parameters:
  lr: {low: 1e-4, high: 2, log: true}
  depth: {low: 2, high: 8, type: int}
  opt: {choices: [adam, sgd]}
  momentum: {low: 0, high: 1, when: {opt: sgd}}
goal: {minimize: loss}
"""
STATUSES = {"COMPLETE": "completed", "PRUNED": "stopped", "FAIL": "failed"}


@pytest.fixture
def tune(tmp_path):
    return Lab(tmp_path, TUNING)


def objective(trial):
    lr = trial.suggest_float("lr", 1e-4, 2, log=True)
    depth = trial.suggest_int("depth", 2, 8)
    if trial.suggest_categorical("opt", ["adam", "sgd"]) == "sgd":
        trial.suggest_float("momentum", 0, 1)
    trial.set_user_attr("seconds", 2.5)
    for epoch in range(4):
        trial.report(lr + depth / (epoch + 1), epoch)
        if epoch == 1 and trial.number % 4 == 1:
            raise optuna.TrialPruned
        if epoch == 2 and trial.number % 4 == 2:
            raise ArithmeticError
    return lr + depth / 5


def study_in(storage, name="nets", trials=8, **options):
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=storage, study_name=name, sampler=sampler, **options)
    study.optimize(objective, trials, catch=[ArithmeticError])
    return study


def curves(lab):
    ledger = lab.ledger
    return [[(s.number, s.outcomes["loss"]) for s in ledger.curve(t.id)] for t in ledger.trials()]


def assert_equals_study(lab, study, with_curves=True):
    ended = [trial for trial in study.trials if trial.state.is_finished()]
    assert [record[:3] for record in lab.record()] == [
        (STATUSES[t.state.name], t.params, {} if t.value is None else {"loss": t.value})
        for t in ended
    ]
    if with_curves:
        reports = [trial.intermediate_values.items() for trial in ended]
        assert curves(lab) == [[(step + 1, y) for step, y in steps] for steps in reports]


@pytest.mark.parametrize("kind", ["database", "journal", "csv", "xlsx"])
def test_a_study_imports_with_its_states_and_only_once(tune, kind):
    path = tune.folder / {"database": "a b.db", "journal": "j.log"}.get(kind, f"trials.{kind}")
    storage = f"sqlite:///{path}" if kind == "database" else None
    if kind == "journal":
        storage = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    study = study_in(storage)
    study.add_trial(study.trials[0])
    study.ask().suggest_float("lr", 1e-4, 2, log=True)

    def source():
        if kind == "csv":
            study.trials_dataframe().to_csv(path)
        if kind == "xlsx":
            study.trials_dataframe().to_excel(path)
        return path

    said = ("--map", "value=loss") if kind in ("csv", "xlsx") else ()
    if said:  # The table does not hold the study's direction.
        assert "minimize or maximize" in tune.refuses("import", source())
    assert "Skipped 1 run that has not finished" in tune("import", source(), *said).out
    assert {status for status, *_ in tune.record()} == set(STATUSES.values())
    assert "nothing new" in tune("import", storage if kind == "database" else path, *said).out
    study.optimize(objective, 2, catch=[ArithmeticError])
    tune("import", source(), *said)
    if kind == "xlsx":  # A workbook keeps fewer digits.
        assert [t.status for t in tune.trials()[:3]] == list(STATUSES.values())
        assert len(tune.trials()) == 11
    else:
        assert_equals_study(tune, study, with_curves=kind != "csv")


@pytest.mark.parametrize("kind", ["database", "journal"])
def test_one_of_several_studies_is_named_and_its_direction_checked(tune, kind):
    path = tune.folder / "studies"
    storage = f"sqlite:///{path}"
    if kind == "journal":
        storage = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    study_in(storage, "gone", 1)
    optuna.delete_study(study_name="gone", storage=storage)
    study_in(storage, "up", 1, direction="maximize")
    optuna.create_study(storage=storage, study_name="up", load_if_exists=True)
    down = study_in(storage, "down", 2)
    message = tune.refuses("import", path)
    assert "'up'" in message and "'down'" in message and "'gone'" not in message
    assert "'down'" in tune.refuses("import", path, "--name", "dwn")
    assert "--map 'value=loss'" in tune.refuses("import", path, "--study", "up")
    tune("import", path, "--study", "up", "--map", "value=loss", "--dry-run")
    tune("import", path, "--name", "down")
    assert_equals_study(tune, down)


@pytest.mark.parametrize("names", [None, ["size", "loss"]])
def test_several_values_choices_of_none_and_crashes(tmp_path, names):
    text = "parameters: {clip: {choices: [null, 0.5]}, x: {low: 0, high: 1}}\n"
    lab = Lab(tmp_path, text + "goal: {minimize: [loss, size], subject_to: ms <= 5}")
    study = optuna.create_study(storage=f"sqlite:///{tmp_path}/o.db", directions=["minimize"] * 2)
    if names:
        study.set_metric_names(names)
    for values in ([1, 2], [math.inf, math.inf], None):
        study.enqueue_trial({"clip": None, "x": 0.5})
        trial = study.ask()
        trial.suggest_categorical("clip", [None, 0.5])
        if values:
            trial.suggest_float("x", 0, 1)
        if values == [1, 2]:
            trial.set_user_attr("ms", 3)
        study.tell(trial, values, None if values else optuna.trial.TrialState.FAIL)
    assert "Skipped 1 row with an empty setting" in lab("import", tmp_path / "o.db").out
    outcomes = dict(zip(names or ["loss", "size"], [1, 2], strict=True)) | {"ms": 3}
    point = {"clip": None, "x": 0.5}
    assert lab.record() == [("completed", point, outcomes, ""), ("failed", point, {}, "")]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", ["database", "csv"])
@pytest.mark.parametrize("style", ["list", "named"])
def test_the_best_of_a_study_with_constraints_is_optunas(tmp_path, kind, style):
    lab = Lab(tmp_path, "parameters: {x: {low: 0, high: 1}}\ngoal: {maximize: y}")
    limits = (lambda trial: [-1e-5, trial.params["x"] - 0.5]) if style == "list" else None
    sampler = optuna.samplers.TPESampler(seed=0, constraints_func=limits)
    path = tmp_path / "study"
    study = optuna.create_study(storage=f"sqlite:///{path}", sampler=sampler, direction="maximize")

    def bounded(trial):
        x = trial.suggest_float("x", 0, 1)
        if style == "named":
            trial.set_constraint("size", x - 0.5)
        return x

    study.optimize(bounded, 8)
    if kind == "csv":
        study.trials_dataframe().to_csv(path := tmp_path / "study.csv")
    before = path.read_bytes()
    assert "breaking the study's constraints: 6" in lab("import", path, "--map", "value=y").out
    completed = [trial.outcomes["y"] for trial in lab.trials() if trial.status == "completed"]
    assert max(completed) == study.best_value < 0.5
    assert "nothing new" in lab("import", path, "--map", "value=y").out
    assert path.read_bytes() == before


def test_a_trial_that_ctrl_c_ended_is_lost(tune):
    study = study_in(f"sqlite:///{tune.folder}/o.db", trials=4)

    def interrupted(trial):
        objective(trial)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.optimize(interrupted, 1)
    tune("import", tune.folder / "o.db")
    assert [t.status for t in tune.trials()] == [*STATUSES.values(), "completed", "lost"]
    time.sleep(PAUSE.total_seconds())
    study.optimize(objective, 1)
    tune("import", tune.folder / "o.db")
    assert [t.status for t in tune.trials()][4:] == ["lost", "stopped"]


def test_without_optuna_its_storage_says_what_to_install(tune, monkeypatch):
    study_in(f"sqlite:///{tune.folder}/o.db", trials=1)
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert "pip install" in tune.refuses("import", tune.folder / "o.db")


def test_a_map_that_worked_before_still_does(tune):
    study = study_in(None, trials=1)
    study.trials_dataframe().to_csv(tune.folder / "t.csv")
    pairs = [f"params_{name}={name}" for name in study.trials[0].params] + ["value=loss", "state="]
    tune("import", tune.folder / "t.csv", *(f"--map={pair}" for pair in pairs))
    assert_equals_study(tune, study, with_curves=False)


POINT = {"lr": 1.125, "depth": 3, "opt": "adam"}
RUNS = [
    ("FINISHED", [(0, 0.9), (10, 0.2), (20, 0.3)]),
    ("FINISHED", [(0, 0.8), (0, 0.7)]),  # logged without a step
    ("KILLED", [(0, 0.6)]),
    ("FAILED", [(0, 5.0), (1, 9.0)]),
    ("FINISHED", [(0, 5.0), (1, math.nan)]),
    ("RUNNING", [(0, 0.1)]),
]
IMPORTED = [
    ("completed", POINT, {"loss": 0.3}, ""),
    ("completed", POINT, {"loss": 0.7}, ""),
    ("stopped", POINT, {"loss": 0.6}, ""),
    *[("failed", POINT, {}, "")] * 2,
]
CURVES = [
    [(1, 0.9), (2, 0.2), (3, 0.3)],
    [(1, 0.8), (2, 0.7)],
    [(1, 0.6)],
    [(1, 5), (2, 9)],
    [(1, 5)],
]


def fill_experiment(client):
    name = uuid.uuid4().hex
    experiment = client.create_experiment(name, default_store().with_name(name).as_uri())
    client.set_terminated(client.create_run(experiment, 0, run_name="sweep").info.run_id)
    for start, (status, points) in enumerate([*RUNS, RUNS[0]], 1):
        run = client.create_run(experiment, start).info.run_id
        logged = [Metric("loss", y, time, step) for time, (step, y) in enumerate(points)]
        client.log_batch(run, logged, [Param(key, str(value)) for key, value in POINT.items()])
        client.update_run(run, status)
    client.delete_run(run)
    return name, experiment


@pytest.fixture(scope="module")
def experiment():
    return fill_experiment(connect())


def test_mlflows_runs_import_from_its_database(tune, experiment):
    words = ("import", f"sqlite:///{default_store()}", "--experiment", experiment[0])
    assert "Skipped 1 run without settings" in tune(*words).out
    assert (tune.record(), curves(tune)) == (IMPORTED, CURVES)
    assert "nothing new" in tune(*words).out


def test_take_best_holds_for_mlflows_runs(tmp_path, experiment):
    tune = Lab(tmp_path, TUNING + "objective: {python: 'f.py:f', take: best}")
    tune("import", default_store(), "--name", experiment[0])
    assert [trial.outcomes.get("loss") for trial in tune.trials()] == [0.2, 0.7, 0.6, None, None]


def test_mlflows_runs_import_from_an_mlruns_folder(tune, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
        fill_experiment(mlflow.MlflowClient((tune.folder / "mlruns").as_uri()))
    tune("import", tune.folder / "mlruns")
    assert (tune.record(), curves(tune)) == (IMPORTED, CURVES)


@pytest.mark.slow
def test_mlflows_runs_import_from_a_page_of_its_server(tune, experiment):
    with mlflow_server() as url:
        tune("import", f"{url}/#/experiments/{experiment[1]}/runs?workflowType=x")
    assert (tune.record(), curves(tune)) == (IMPORTED, CURVES)


def test_the_table_of_search_runs_imports(tune, experiment, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{default_store()}")
    frame = mlflow.search_runs([experiment[1]], order_by=["start_time ASC"])
    frame.to_csv(tune.folder / "runs.csv", index=False)
    tune("import", tune.folder / "runs.csv")
    assert tune.record() == IMPORTED[:4]  # pandas writes NaN as it writes no value.


def test_the_csv_of_mlflows_ui_imports(tune):
    lines = [
        "Start Time,Duration,Run ID,Name,Source Type,Source Name,User,Status,depth,lr,opt,loss"
    ]
    for status, points in RUNS:
        loss = str(points[-1][1]).replace("nan", "NaN")
        lines.append(
            f"2026-01-05 10:00:00,1.3min,ab12,owl-7,LOCAL,t.py,me,{status},3,1.125,adam,{loss}"
        )
    (tune.folder / "runs.csv").write_text("\n".join(lines))
    tune("import", tune.folder / "runs.csv")
    assert tune.record() == IMPORTED


def test_a_campaign_comes_back_from_its_own_runs(tmp_path):
    name = uuid.uuid4().hex
    first, second = Lab(tmp_path, f"name: {name}{TUNING}", "a"), Lab(tmp_path, TUNING, "b")
    curve = [CurveStep(1, {"loss": 3}), CurveStep(5, {"loss": 2})]
    rows = [NewTrial(POINT, {"loss": 2}, end, curve=curve) for end in ("completed", "stopped")]
    with Campaign.open(first.file).writing() as ledger:
        ledger.add_trials(rows[:1]), ledger.add_trials(rows[1:])
    replay(connect(), Campaign(first.file))
    second("import", default_store(), "--name", name)
    assert (second.record(), curves(second)) == (first.record(), curves(first))


@pytest.mark.parametrize("name", ["-logP", "=x", "status", "notes"])
def test_the_table_of_trials_imports_as_the_same_trials(tmp_path, name):
    outcome = "+y" if name == "-logP" else "z"
    text = f'parameters: {{"{name}": {{low: -5, high: 5}}}}\ngoal: {{minimize: "`{outcome}`"}}'
    first, second = Lab(tmp_path, text, "a"), Lab(tmp_path, text, "b")
    ends = [("completed", {outcome: -1.5}), ("stopped", {outcome: 0.25}), ("failed", {})]
    with Campaign.open(first.file).writing() as ledger:
        ledger.add_trials([NewTrial({name: -2.5}, y, status, "-a note") for status, y in ends])
    (tmp_path / "t.csv").write_text(first("trials", "--csv").out)
    assert "= 0.25 (stopped)" in second("import", tmp_path / "t.csv").out
    assert second.record() == first.record()
    assert "nothing new" in first("import", tmp_path / "t.csv").out


def test_rows_far_outside_are_skipped_and_run_says_that_imports_used_the_budget(tmp_path):
    text = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\nbudget: {trials: 20}\n"
    tune = Lab(tmp_path, text + "objective: {python: 'f.py:f'}")
    (tmp_path / "f.py").write_text("def f(params): return 1")
    table, xs = tmp_path / "old.csv", [*(n / 25 for n in range(25)), 7, 8, 9, 10]
    table.write_text("x,y\n" + "".join(f"{x},1\n" for x in xs))
    assert "--skip-outside" in tune.refuses("import", table)
    assert (
        "Skipped 4 rows with a setting far outside" in tune("import", table, "--skip-outside").out
    )
    said = "".join(vars(tune("run")).values())
    assert "25 imported results count towards it" in said and "raise `budget`" in said
    assert len(tune.trials()) == 25


def test_what_is_no_source_is_refused_and_left_alone(tune, monkeypatch):
    study_in(f"sqlite:///{tune.folder}/o.db", trials=1)
    (tune.folder / "cut.db").write_bytes((tune.folder / "o.db").read_bytes()[:9000])
    (tune.folder / "j.log").write_text('{"op_code": 0}\n')
    (tune.folder / "t.csv").write_text("lr,loss\n1,1\n")
    assert "cannot be read" in tune.refuses("import", tune.folder / "cut.db")
    assert "cannot be read" in tune.refuses("import", tune.folder / "j.log")
    assert "Remove it" in tune.refuses("import", tune.folder / "t.csv", "--name", "a")
    assert "no such file" in tune.refuses("import", f"sqlite:///{tune.folder}/none.db")
    assert not (tune.folder / "none.db").exists()
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"me:hunter2@127.0.0.1:{closed.getsockname()[1]}"
        for scheme, words in (("http", "Check the address"), ("postgresql", "only SQLite")):
            message = tune.refuses("import", f"{scheme}://{address}")
            assert words in message and "hunter2" not in message
