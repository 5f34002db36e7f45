"""The rules of recording, where the ways in used to disagree."""

import json
import math
from types import SimpleNamespace

import pytest

import boflow
from bo_campaign.campaign import Campaign
from tests.bo_campaign.lab.support import Lab, fill, load, save, yields
from tests.flows.running import run

pytestmark = pytest.mark.usefixtures("no_mirror")
HEATING = """\
parameters:
  heat: {low: 20, high: 90, step: 5}
  solvent: {choices: [THF, DMF]}
goal: {maximize: yield}
strategy: {name: sobol, batch_size: 4}
"""


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, HEATING)


def table(lab, ys, name="old.csv", **columns):
    rows = [{"heat": 20 + 10 * n, "solvent": "THF", "yield": y} for n, y in enumerate(ys)]
    more = [{key: values[n] for key, values in columns.items()} for n in range(len(ys))]
    return save(lab.folder / name, [row | extra for row, extra in zip(rows, more, strict=True)])


def results(lab, name="yield"):
    return [trial.outcomes.get(name) for trial in lab.trials()]


def test_a_recalculated_table_corrects_its_trials_on_request(lab):
    lab("import", table(lab, [10, 20, 30]))
    assert "--amend" in lab.refuses("import", table(lab, [33, 22, 11]))
    lab("import", table(lab, [33, 22, 11, 5]), "--amend")
    assert results(lab) == [33, 22, 11, 5]
    lab("undo")
    assert results(lab) == [10, 20, 30]
    lab("import", table(lab, [33, 22, 11]), "--again")
    assert results(lab) == [10, 20, 30, 33, 22, 11]


@pytest.mark.parametrize("name", ["old.csv", "old (2).csv"])
def test_a_further_column_fills_the_same_trials_in(lab, name):
    lab.file.write_text(HEATING.replace("yield}", "yield, subject_to: [waste <= 9]}"))
    lab("import", table(lab, [10, 20, 30]))
    lab("import", table(lab, [10, 20, 30], name, waste=[1, 2, 3]))
    assert (results(lab), results(lab, "waste")) == ([10, 20, 30], [1, 2, 3])


def test_recalculated_settings_are_the_same_trials_too(lab):
    lab("import", table(lab, [10, 20, 30]))
    lab("import", table(lab, [10, 20, 30], heat=[25, 35, 45]), "--amend")
    assert [trial.params["heat"] for trial in lab.trials()] == [25, 35, 45]


def test_a_renamed_table_is_known_by_the_rows_that_have_stayed(lab):
    lab("import", table(lab, [10, 20, 30, 40]))
    assert "not 31" in lab.refuses("import", table(lab, [10, 20, 31, 40], "final.csv"))


def test_the_same_runs_once_more_in_another_file_are_replicates_unless_they_correct(lab):
    lab("import", table(lab, [10, 20, 30]))
    second = table(lab, [11, 19, 32], "day 2.csv")
    assert "If it corrects them, add --amend" in lab("import", second).err
    assert len(lab.trials()) == 6
    lab("undo")
    lab("import", second, "--amend")
    assert results(lab) == [11, 19, 32]


@pytest.mark.parametrize("way", ["amend", "sheet"])
def test_an_untouched_cell_of_an_old_sheet_says_nothing(lab, way):
    old = lab.suggest()
    used = int(load(old)[0]["heat"]) + 3
    if way == "amend":
        lab("amend", 0, f"heat={used}")
    else:
        lab("tell", fill(save(lab.folder / "copy.csv", load(old)), {"heat": used}))
    assert "The amendment stands" in lab("tell", fill(old, *yields(61))).out
    assert (lab.trials()[0].params["heat"], results(lab)[0]) == (used, 61)


def test_an_old_sheet_does_not_fail_a_trial_that_is_queued_again(lab):
    sheet = fill(lab.suggest(), {"status": "failed"})
    lab("tell", sheet)
    lab("retry", 0)
    lab("tell", fill(sheet, {}, {"yield": 5}))
    assert [trial.status for trial in lab.trials()[:2]] == ["pending", "completed"]


@pytest.mark.parametrize(("word", "status"), [("pruned", "stopped"), ("Done", "completed")])
def test_every_way_in_has_the_same_words_for_a_status(lab, word, status):
    sheet = lab.suggest()
    lab("tell", fill(sheet, {"yield": 1, "status": word}))
    lab("tell", "--trial", 1, "yield=2", "--status", word)
    boflow.load(lab.file).tell(2, 3, word)
    lab("amend", 3, "yield=4", f"status={word}")
    lab("import", table(lab, [5], status=[word]))
    assert [trial.status for trial in lab.trials()] == [status] * 5
    source = table(lab, [1, 2, 3, 4], "source.csv", status=[word, "ok", "ok", "ok"])
    lab.file.write_text(f"{HEATING}learn_from: [{source.name}]\n")
    assert "source.csv" in lab("check").out


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_run_and_optimize_read_a_function_alike(tmp_path, monkeypatch):
    monkeypatch.setattr("flows.campaign.keep_answer", lambda *_: None)
    source = """\
def measure(params):
    return [
        {"a": 1, "b": 2},
        {"a": 1, "b": float("nan")},
        {"a": 1, "b": 2, "val": {"c": 2}, "name": "x"},
        {"a": 1},
    ][params["n"]]
"""
    (tmp_path / "f.py").write_text(source)
    exec(source, functions := {})
    sections = {"n": {"choices": [0, 1, 2, 3]}}, {"minimize": "a + b"}
    here = boflow.create(tmp_path / "here.yaml", *sections)
    there = boflow.create(tmp_path / "there.yaml", *sections, objective={"python": "f.py:measure"})
    for campaign in (here, there):
        campaign.add(*({"n": n} for n in range(4)))
    here.optimize(functions["measure"], trials=4)
    run(SimpleNamespace(file=tmp_path / "there.yaml"), trials=4)
    for name in ("here", "there"):
        assert [
            (t.status, t.outcomes) for t in Campaign(tmp_path / f"{name}.yaml").ledger.trials()
        ] == [
            ("completed", {"a": 1, "b": 2}),
            ("failed", {"a": 1}),
            ("completed", {"a": 1, "b": 2, "val.c": 2}),
            ("completed", {"a": 1}),
        ]


def test_a_lost_setting_comes_again_when_all_others_are_used(tmp_path):
    campaign = boflow.create(
        tmp_path / "c.yaml", {"kind": {"choices": list("abc")}}, {"maximize": "y"}
    )
    trials = campaign.ask(5)
    campaign.tell(0, 1), campaign.tell(1, 2), campaign.tell(2, status="lost")
    assert "used up" not in (campaign.status()["reason"] or "")
    assert [trial.params for trial in campaign.ask(5)] == [trials[2].params]


def test_a_trial_that_is_forbidden_while_it_is_out_is_left_off_and_still_taken(lab):
    old = lab.suggest()
    banned = [trial.id for trial in lab.trials() if trial.params["solvent"] == "THF"]
    lab.file.write_text(HEATING + "forbidden: [{solvent: THF}]\n")
    said = lab("suggest", "--pending", "--out", lab.folder / "new.csv").err
    assert banned and all(f"Trial {trial} is left off the sheet" in said for trial in banned)
    assert {row["solvent"] for row in load(lab.folder / "new.csv")} == {"DMF"}
    lab("tell", fill(old, *yields(1, 2, 3, 4)))
    assert results(lab) == [1, 2, 3, 4]


def test_queued_recipes_join_the_next_batch_and_change_no_answer(lab):
    lab("tell", fill(lab.suggest(), *yields(10, 40, 25, 63)))
    cache = lab.file.with_suffix(".boflow") / "answer.json"
    before = lab("best", "--json").out
    for heat in (21, 22, 23):
        lab("add", "--recipe", f"heat={heat}, solvent=THF")
    cache.unlink()
    assert lab("best", "--json").out == before
    assert json.loads(lab("status", "--json").out)["batches"] == 1
    assert len(load(lab.suggest("second.csv"))) == 7
    assert [trial.batch for trial in lab.trials()] == [0] * 4 + [1] * 7
    assert [batch.kind for batch in lab.ledger.batches()][1:] in (["initial"], ["proposed"])
    lab("tell", fill(lab.folder / "second.csv", *yields(*range(7))))
    assert not any(math.isnan(y) for y in results(lab))


def test_a_retried_trial_belongs_to_the_batch_in_which_it_is_run(lab):
    lab("tell", fill(lab.suggest(), {"status": "lost"}, *yields(1, 2, 3)))
    lab("retry", 0)
    lab.suggest("second.csv")
    assert [trial.batch for trial in lab.trials()] == [1, 0, 0, 0, 1, 1, 1, 1]
