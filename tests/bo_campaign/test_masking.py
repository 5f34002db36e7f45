"""What counts as a secret, and what is left of a text that held one."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

from bo_campaign.masking import Mask, with_escaped_password, without_password

SECRET = "made-up-9f3K1x77Qz"


@pytest.mark.parametrize(
    "objective",
    [
        {"command": ["env", f"HF_TOKEN={SECRET}", "python", "train.py"]},
        {"command": ["env", f"ODD_NAME={SECRET}", "python", "train.py"]},
        {"command": f"python train.py --api-key {SECRET} --lr {{lr}}"},
        {"command": ["python", "train.py", f"--password={SECRET}"]},
        {"command": ["sh", "-c", f"WANDB_API_KEY={SECRET} python train.py"]},
        {"command": ["python", "train.py", "--data", f"postgresql://me:{SECRET}@db/x"]},
        {"command": ["python", "train.py", f"https://files.example/x?token={SECRET}"]},
        {"command": ["python", "train.py"], "env": {"HF_TOKEN": SECRET}},
        {"python": "train.py:f", "env": {"ODD_NAME": SECRET}},
    ],
)
def test_a_secret_of_the_file_is_masked_wherever_it_turns_up(objective):
    mask = Mask([{"objective": objective}])
    assert mask(f"401 for {SECRET} at step 3") == "401 for *** at step 3"
    assert SECRET not in mask(json.dumps(objective)) and "train.py" in mask(json.dumps(objective))


def test_an_inherited_secret_is_masked_also_where_a_message_was_cut(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", SECRET)
    assert Mask()(f"bad key {SECRET}, or {SECRET[:-3]}") == "bad key ***, or ***"


def test_ordinary_settings_stay_readable():
    command = "python train.py --max-tokens 512 --pad_token <padding> --out /data/runs/tuning"
    env = {"WANDB_MODE": "offline", "HF_HOME": "/scratch/huggingface", "CUDA": "0,1,2,3,4,5,6,7"}
    text = f"{command} {' '.join(f'{k}={v}' for k, v in env.items())} /Users/a@example.com/t"
    assert Mask([{"objective": {"command": command, "env": env}}])(text) == text


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://team:p@ss@db:5432/mlflow", "postgresql://team:***@db:5432/mlflow"),
        ("postgresql://db/mlflow?user=a&password=pw", "postgresql://db/mlflow?user=a&password=***"),
        ("https://token@mlflow.example/", "https://***@mlflow.example/"),
        ("postgresql://team@db/mlflow", "postgresql://team@db/mlflow"),
        ("sqlite:////home/a@example.com/mlflow.db", "sqlite:////home/a@example.com/mlflow.db"),
        ("http://localhost:5000/#/a@b", "http://localhost:5000/#/a@b"),
    ],
)
def test_an_address_loses_its_password_and_nothing_else(url, shown):
    assert without_password(f"at {url} (down)") == f"at {shown} (down)"


@given(st.text("ab@:!$&", min_size=1, max_size=12))
def test_any_password_is_masked_whole_and_reaches_the_driver_whole(password):
    url = f"postgresql://team:{password}@db/mlflow"
    assert without_password(url) == "postgresql://team:***@db/mlflow"
    parsed = make_url(with_escaped_password(url))
    assert (parsed.password, parsed.host) == (password, "db")
