"""What keeps a script's results its own: one trial at a time, and a watch on shared files."""

import sys

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_core.errors import InputError
from tests.flows.running import run

pytestmark = pytest.mark.usefixtures("no_mirror", "no_final_fit")

SCRIPT = """
import json, os, pathlib, sqlite3, sys, time

x, trial = float(sys.argv[1]), int(os.environ["BOFLOW_TRIAL_ID"])
time.sleep(0.25 * (trial % 2))
{body}
print(f"val_loss={{x}} val_acc={{1 - x}}")
"""
RELOADS = """
checkpoint = pathlib.Path({path})
checkpoint.write_text(json.dumps(x))
time.sleep(0.5)
x = json.loads(checkpoint.read_text())
"""
SHARES_SAFELY = """
if not os.path.exists("digits.bin"):
    time.sleep(0.3)
    pathlib.Path("digits.bin").write_text(f"fetched at {time.time()}")
pathlib.Path("vocabulary.txt").write_text("the same every time")
with sqlite3.connect("memo.db", timeout=60) as memo:
    memo.execute(f"create table t{trial} (x)")
for epoch in range(3):
    with open("train.log", "a") as log:
        print(trial, epoch, file=log)
    pathlib.Path(f"model-{trial}.pt").write_text(f"{epoch} {x}")
    time.sleep(0.12)
"""


def script_project(project, body, trials=4, **settings):
    made = project(
        parameters={"x": {"low": 0, "high": 1}},
        objective={
            "command": [sys.executable, "-S", "script.py", "{x}"],
            "outcomes": {"loss": r"val_loss=(\S+)"},
        },
        strategy={"name": "sobol", "initial": 2},
        budget={"trials": trials},
        **settings,
    )
    (made.folder / "script.py").write_text(SCRIPT.format(body=body))
    return made


def is_right(made, count):
    trials = made.ledger.trials()
    return len(trials) == count and all(t.outcomes == {"loss": t.params["x"]} for t in trials)


def test_without_pools_trials_run_and_are_chosen_one_at_a_time(project):
    made = script_project(project, RELOADS.format(path="'best_model.json'"), pools=None)
    run(made)
    assert is_right(made, 4)
    assert [batch.size for batch in made.ledger.batches()] == [2, 1, 1]


@pytest.mark.parametrize(
    ("settings", "limits", "sizes"),
    [
        ({"budget": {"trials": 10}}, {}, [4, 2, 2, 2]),
        ({"budget": {"batches": 1}}, {}, [4, 4]),
        (
            {
                "budget": {"trials": 10},
                "strategy": {"name": "sobol", "batch_size": 3, "initial": 4},
            },
            {},
            [4, 3, 3],
        ),
        ({"budget": {"trials": 50}}, {"step_batches": 2}, [4, 2, 2]),
        ({"budget": None}, {}, [4, *[2] * 20]),
    ],
)
def test_no_more_is_chosen_than_can_start_unless_batches_are_asked_for(
    project, settings, limits, sizes
):
    made = project(**{"strategy": {"name": "sobol", "initial": 4}, **settings})
    run(made, **limits)
    assert [batch.size for batch in made.ledger.batches()] == sizes


@pytest.mark.parametrize(
    ("path", "name", "trials"),
    [
        ("'best_model.json'", "best_model.json", 2),
        ("'out', 'best' + '.ckpt'", "out/best.ckpt", 8),
        ("'../elsewhere.pt'", "elsewhere.pt", 8),
    ],
)
def test_a_file_that_overlapping_trials_rewrite_stops_the_run(project, path, name, trials):
    made = script_project(project, RELOADS.format(path=path), trials)
    (made.folder / "out").mkdir()
    with pytest.raises(CampaignError, match=f"side by side all rewrote .*{name}"):
        run(made)
    assert made.statuses()[:2] == ["lost", "lost"] and not made.ledger.results()

    made.edit(pools=None, budget={"trials": min(trials, 4)})
    run(made)
    assert is_right(made, min(trials, 4))


def test_steps_of_one_batch_each_still_notice(project):
    made = script_project(project, RELOADS.format(path="'best' + '.ckpt'"), trials=2)
    run(made)
    with pytest.raises(CampaignError, match=r"best\.ckpt"):
        run(made, trials=4)
    assert not made.ledger.results()


def test_results_come_back_if_the_file_is_declared_harmless(project):
    body = "pathlib.Path('progress.txt').write_text(str(x)); time.sleep(0.4)"
    made = script_project(project, body, trials=2)
    with pytest.raises(CampaignError, match=r'shared: \["progress.txt"\]'):
        run(made)
    made.edit(objective=made.settings["objective"] | {"shared": ["progress.txt"]})
    Campaign.open(made.file).undo()
    run(made, trials=4)
    assert is_right(made, 4) and {trial.attempts for trial in made.ledger.trials()} == {1}


def test_a_cache_a_log_and_files_of_a_trials_own_are_fine(project):
    made = script_project(project, SHARES_SAFELY, trials=6)
    run(made)
    assert is_right(made, 6)


def test_a_change_of_what_is_read_waits_for_the_users_word(project):
    made = script_project(project, "", trials=2)
    run(made)
    objective = made.settings["objective"]
    made.edit(objective=objective | {"outcomes": objective["outcomes"] | {"acc": r"acc=(\S+)"}})
    run(made, trials=3)

    made.edit(objective=objective | {"outcomes": {"loss": r"val_acc=(\S+)"}})
    with pytest.raises(InputError, match=r"line \d+.*were read with 'val_loss.*--keep-results"):
        run(made, trials=4)
    assert len(made.ledger.trials()) == 3
    made.boflow("check", "tune.yaml", "--keep-results")
    run(made, trials=4)
    assert made.statuses() == ["completed"] * 4
