import argparse
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_core.errors import InputError
from flows.assignment import open_runnable
from objectives import section
from objectives.command.arguments import as_text, fill
from tests.objectives.support import write_campaign
from tests.platforms import IS_WINDOWS

PARAMETERS = {
    "lr": {"low": 1e-5, "high": 0.1, "log": True},
    "size": {"low": 16, "high": 64, "step": 16},
    "amp": {"choices": [True, False]},
    "norm": {"choices": ["--batch-norm", ""]},
    "optimizer": {"choices": ["sgd", "adam", "a b; $(x)", "{lr}", ""]},
    "momentum": {"low": 0, "high": 0.99, "when": {"optimizer": "sgd"}},
    "Temp [°C]": {"low": 20, "high": 80},
    "n": {"choices": [None, [64, 8]]},
}
POINT = {"lr": 1e-5, "size": 32.0, "amp": False, "norm": "", "optimizer": "adam", "Temp [°C]": 20.5}
SGD = {"optimizer": "sgd", "momentum": 0.9}


@pytest.mark.parametrize(
    ("arguments", "changes", "expected"),
    [
        (["--lr", "{lr}", "--size={size}"], {}, ["--lr", "1e-05", "--size=32"]),
        (["{lr:.6f}", "{size:03d}", "{Temp [°C]}"], {}, ["0.000010", "032", "20.5"]),
        (["--amp", "{amp}", "-v"], {}, ["-v"]),
        (["--amp", "{amp}", "-v"], {"amp": True}, ["--amp", "-v"]),
        (["--amp={amp}", "-a", "{amp:s}", "{amp:d}"], {}, ["--amp=false", "-a", "false", "0"]),
        (["-n", "{n}", "n={n}", "-m", "{n:s}"], {"n": None}, ["n=null", "-m", "null"]),
        (["-n", "{n}", "n={n}"], {"n": [64, 8]}, ["-n", "64", "8", "n=[64,8]"]),
        (["-v", "{norm}"], {}, ["-v"]),
        (["-v", "{norm}"], {"norm": "--batch-norm"}, ["-v", "--batch-norm"]),
        (["-v", "--momentum", "{momentum}", "-q"], {}, ["-v", "-q"]),
        (["-v", "--momentum", "{momentum}"], SGD, ["-v", "--momentum", "0.9"]),
        (["-v", "--momentum={momentum}", "-q", "sgd.m={momentum}"], {}, ["-v", "-q"]),
        (["-v", ["--set", "m={momentum}"], "-q"], {}, ["-v", "-q"]),
        ([["--set", "m={momentum}"]], SGD, ["--set", "m=0.9"]),
        (["-o", "{optimizer}"], {"optimizer": "a b; $(x)"}, ["-o", "a b; $(x)"]),
        (["-o", "{optimizer}"], {"optimizer": "{lr}"}, ["-o", "{lr}"]),
        (["-o", "{optimizer}"], {"optimizer": ""}, ["-o", ""]),
        (['{"a": {"n": {size}}}', "${HOME}", "{}"], {}, ['{"a": {"n": 32}}', "${HOME}", "{}"]),
        (["{{size}}={size}", "run-{trial_id}"], {}, ["{size}=32", "run-7"]),
    ],
)
def test_placeholders(tmp_path, arguments, changes, expected):
    env = {f"P{index}": f"{{{name}}}" for index, name in enumerate(PARAMETERS)}
    objective = {"command": ["python", *arguments], "env": env}
    campaign = write_campaign(tmp_path, objective, parameters=PARAMETERS)
    section.check(campaign)
    trial = section.make_trial(campaign, 7, POINT | changes)
    assert fill(section.describe(campaign), trial) == ["python", *expected]
    shown = section.reproduce(campaign, POINT | changes, 7)
    if not IS_WINDOWS:  # There test_windows_words.py has cmd.exe read commands back.
        words = shlex.split(shown)
        assert words[words.index("python") + 1 :] == expected and "P1=32" in words


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_argparse_reads_every_float_back_exactly(value):
    parser = argparse.ArgumentParser()
    parser.add_argument("--x", type=float)
    assert parser.parse_args(["--x", as_text(value)]).x == value


FILES = {"train.py": "def evaluate(params): ...", "bad.py": "\ndef f(:", "rows.csv": "lr,z\n0.1,2"}


@pytest.mark.parametrize(
    ("objective", "path", "words"),
    [
        ({"python": "train.py"}, ("python",), "FILE.py:FUNCTION"),
        ({"python": "trian.py:evaluate"}, ("python",), "Did you mean 'train.py'"),
        ({"python": "train.py:evalute"}, ("python",), "Did you mean 'evaluate'"),
        ({"python": "bad.py:f"}, ("python",), "bad.py, line 2"),
        ({"command": ["python", "trian.py"]}, ("command", 1), "Did you mean 'train.py'"),
        ({"command": ["python train.py"]}, ("command", 0), "each argument"),
        ({"command": ["train.py"]}, ("command", 0), "interpreter first"),
        ({"command": ["./train.py"]}, ("command", 0), "chmod"),
        ({"command": ["python", "{lrr}"]}, ("command", 1), "Did you mean 'lr'"),
        ({"command": ["python", "{lr:d}"]}, ("command", 1), "format 'd'"),
        ({"command": ["python", "-c", "x -m {momentum}"]}, ("command", 2), "of its own"),
        ({"command": ["python", "{lr}_{momentum}"]}, ("command", 1), "of its own"),
        (
            {"command": ["python"], "outcomes": {"y": "y=("}},
            ("outcomes", "y"),
            "regular expression",
        ),
        ({"command": ["python"], "outcomes": {"y": r"y=\S+"}}, ("outcomes", "y"), "brackets"),
        ({"command": ["python"], "outcomes": {"z": "(.)"}}, ("outcomes",), "needs 'y'"),
        ({"builtin": "brannin"}, ("builtin",), "branin"),
    ],
)
def test_check_names_the_place_and_the_mend(tmp_path, objective, path, words):
    campaign = write_campaign(tmp_path, objective, FILES, parameters=PARAMETERS)
    with pytest.raises(InputError, match=words) as caught:
        section.check(campaign)
    assert caught.value.path == ("objective", *path)


def test_check_finds_that_a_table_lacks_the_outcome(tmp_path):
    parameters = {"lr": PARAMETERS["lr"]}
    campaign = write_campaign(tmp_path, {"table": "rows.csv"}, FILES, parameters=parameters)
    with pytest.raises(InputError, match="no column of numbers named 'y'"):
        section.check(campaign)


def test_a_command_that_never_gets_a_parameter_is_refused(tmp_path):
    parameters = {name: {"low": 0, "high": 1} for name in ("lr", "dropout")}
    objective = {"command": ["python", "{lr:.3f}", "{{dropout}}"]}
    with pytest.raises(InputError, match="never receives dropout"):
        open_runnable(write_campaign(tmp_path, objective, parameters=parameters).path)


def test_a_parameter_may_act_without_being_in_the_command(tmp_path):
    parameters = {
        **{name: {"low": 0, "high": 1} for name in ("water", "oil", "lr")},
        "clips": {"choices": [True, False]},
        "norm": {"low": 1, "high": 5, "when": {"clips": True}},
        "retired": {"choices": [4]},
    }
    objective = {"command": ["python", "{oil}", "--norm={norm}"], "env": {"LR": "{lr}"}}
    section.check(
        write_campaign(tmp_path, objective, parameters=parameters, constraints="water + oil == 1")
    )
