"""The recipes in `examples/`, with the real libraries: `pip install ".[recipes]"`."""

import random
import shutil
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from bo_campaign.campaign import Campaign
from tests.flows.support import Project, ended, mlflow_trials, while_alive

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"


def recipe(folder, name, edits):
    if not find_spec(name):
        pytest.skip(f"{name} is not installed")
    made = Project(folder)
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
    text = f"name: {made.name}\n{made.file.read_text()}"
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    made.file.write_text(text)
    made.ledger = Campaign(made.file).ledger
    return made


def kill_at(made, trial_id, step):
    """Start a run, and kill it with all its processes once that trial has got so far."""
    run = made.start("run", made.file.name)
    while_alive(
        run,
        lambda: len(made.ledger.trials()) > trial_id and len(made.ledger.curve(trial_id)) >= step,
    )
    for process in made.processes():
        if "train.py" in process.cmdline() or process.pid == run.pid:
            process.kill()
    psutil.wait_procs([psutil.Process(run.pid)], timeout=60)
    run.wait()


def curves(made, outcome):
    return [
        (t.params, t.outcomes[outcome], [(s.number, s.outcomes[outcome]) for s in steps])
        for t in made.ledger.trials()
        if (steps := made.ledger.curve(t.id))
    ]


def test_lightning_with_hydra_killed_three_times_ends_as_if_unbroken(tmp_path):
    edits = {"trials: 20": "trials: 3", "early_stopping: true": ""}
    edits["    - seed={seed}"] = "    - seed={seed}\n    - epochs=40"
    whole, broken = (recipe(tmp_path / name, "lightning", edits) for name in ("a (1)", "b"))
    try:
        whole.boflow("run", "tune.yaml")
        for trial_id, step in ((0, 5), (0, 20), (2, 10)):
            kill_at(broken, trial_id, step)
        ended(broken.start("run", "tune.yaml"))
    finally:
        broken.clean_up()
    assert [trial.attempts for trial in broken.ledger.trials()] == [3, 1, 2]
    assert curves(broken, "val_loss") == curves(whole, "val_loss")
    assert [len(curve) for *_, curve in curves(whole, "val_loss")] == [40] * 3
    assert [trial_id for trial_id, *_ in mlflow_trials(broken)] == [0, 1, 2]


def tiny_model(folder):
    import transformers

    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "good", "bad", "film", "plot", "very"]
    transformers.DistilBertTokenizer({word: i for i, word in enumerate(words)}).save_pretrained(
        folder
    )
    sizes = {"dim": 16, "hidden_dim": 16, "n_layers": 1, "n_heads": 2, "vocab_size": len(words)}
    transformers.DistilBertModel(transformers.DistilBertConfig(**sizes)).save_pretrained(folder)


def test_the_trainer_of_hugging_face_is_killed_and_resumes(tmp_path):
    edits = {"trials: 12": "trials: 1", "default: 3": "default: 8", "--data": "--model tiny --data"}
    made, rng = recipe(tmp_path, "transformers", edits), random.Random(0)
    tiny_model(tmp_path / "tiny")
    rows = (
        f"{' '.join(rng.choices(['film', 'plot', 'very'], k=3))} {('bad', 'good')[n % 2]},{n % 2}"
        for n in range(800)
    )
    (tmp_path / "texts.csv").write_text("\n".join(["text,label", *rows]))
    try:
        kill_at(made, 0, 3)
        made.boflow("run", "tune.yaml")
    finally:
        made.clean_up()
    (trial,), ((_, result, curve),) = made.ledger.trials(), curves(made, "eval_loss")
    assert (trial.status, trial.attempts) == ("completed", 2)
    assert [number for number, _ in curve] == list(range(1, 9))
    assert result == min(loss for _, loss in curve)
    assert made.ledger.curve(0, attempt=2)[0].number > 1
