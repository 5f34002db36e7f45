"""Steps in a command's output and in its metrics file, and the config file that it is given."""

import json
import os
import sys
import tomllib

import pytest
import yaml as pyyaml
from hypothesis import given
from hypothesis import strategies as st

from bo_campaign.running.events import TrialError
from bo_campaign.running.steps import is_kept
from bo_core.errors import InputError
from bo_workers.pools import Pools
from objectives import section
from objectives.command.config import filled
from objectives.command.metrics import MetricsFile
from objectives.command.output import ObjectReader, PatternReader
from tests.objectives.support import write_campaign

PATTERNS = {"y": r"y=(\S+)", "acc": r"acc:\s+(\S+)", "test": r"test=(\S+)"}


def steps_of(reader, output, piece):
    steps = []
    for start in range(0, len(output), piece):
        reader.feed(output[start : start + piece].encode())
        steps += reader.take()
    return steps + reader.take(final=True)


@given(st.integers(1, 80))
def test_each_match_is_one_step_however_the_output_is_cut(piece):
    output = "".join(f"y={n} noise\nacc:\n  0.{n}\n" for n in (3, 2, 1)) + "test=9"
    reader = PatternReader(PATTERNS, ["y"])
    assert steps_of(reader, output, piece) == [{"y": n, "acc": n / 10} for n in (3, 2, 1)]
    assert reader.finish() == {"y": 1, "acc": 0.1, "test": 9}


def test_a_step_is_known_before_the_next_begins():
    reader = PatternReader(PATTERNS, ["y"])
    reader.feed(b"y=3\ny=2\ny=1\ny=0")
    assert reader.take() == [{"y": 3}, {"y": 2}, {"y": 1}]


@given(st.integers(1, 80))
def test_each_object_is_one_step_however_the_output_is_cut(piece):
    output = (
        json.dumps({"inner": {"y": 9}, "y": 3}, indent=1)
        + "\n{'note': 'a } b'}\n{'y': np.float64(2.0), 'lr': -1e-05, 'd': {'t': tensor(1, x=2)}}\n"
        + '{"y": 1}'
    )
    assert steps_of(ObjectReader(["y"]), output, piece) == [
        {"inner": {"y": 9}, "y": 3},
        {"y": 2, "lr": -1e-5, "d": {"t": 1}},
        {"y": 1},
    ]


def test_a_million_steps_are_thinned_and_the_first_thousand_are_whole():
    kept = [step for step in range(1, 10**6 + 1) if is_kept(step)]
    assert kept[:1000] == list(range(1, 1001)) and 5000 < len(kept) <= 6000


FILES = {
    "m.jsonl": '{"val": {"y": 3}}\n{"lr": 1}\n{"val": {"y": 2}}\n{"val": {"y": 1}}',
    "lines.json": '{"val.y": 3}\n{"val.y": 2}\n{"val.y": 1}\n',
    "list.json": '[{"val.y": 3}, {"val.y": 2}, {"val.y": 1}]',
    "keras.json": '{"val": {"y": [3, 2, 1]}, "lr": [1, 1, 1]}',
    "lightning.csv": "epoch,train,val.y\r\n0,9,\r\n0,,3\r\n1,8,\r\n1,,2\r\n2,,1",
    "excel.csv": "\ufeffval.y; lr\n3;1\n\nval.y; lr\n2;1\n1;1\n",
    "m.tsv": "val.y\tnote\n3\ta,b\n2\t\n1\t\n",
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("piece", [1, 7, 1000])
@pytest.mark.parametrize("earlier", ["none", "the same", "another"])
def test_a_metrics_file_is_read_while_it_grows(tmp_path, name, piece, earlier):
    data, steps = FILES[name].encode(), []
    if earlier != "none":
        (tmp_path / name).write_bytes(data if earlier == "the same" else data.replace(b"3", b"7"))
        os.utime(tmp_path / name, (1e9, 1e9))
    metrics = MetricsFile(f"{tmp_path}/*", ["val.y"])
    assert metrics.take() == []
    for end in range(piece, len(data) + piece, piece):
        (tmp_path / name).write_bytes(data[:end])
        steps += metrics.take()
    assert steps or earlier == "the same"
    steps += metrics.take(final=True)
    assert [step["val.y"] for step in steps] == [3, 2, 1] and metrics.finish()["val.y"] == 1


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("results.csv", "y,z\n0.1,5\n0.2,5\n", "y,z\n0.1,5\n0.2,5\n3,\n"),
        ("results.csv", "y\n0.1\n", "y\n0.1\ny\n3\n"),
        ("results.csv", "y\n0.30000000000000004\n", "w,y\n,0.3\n,3\n"),
        ("results.json", '[{"y": 0.1}]', '[{"y": 0.1}, {"y": 3}]'),
        ("results.jsonl", '{"y": NaN}\n', '{"y": NaN}\n{"y": 3}\n'),
    ],
)
def test_rows_that_a_file_had_stay_there_and_do_not_count(tmp_path, name, before, after):
    (file := tmp_path / name).write_text(before)
    assert MetricsFile(str(file), ["y"]).take(final=True) == []
    metrics = MetricsFile(str(file), ["y"])
    assert os.listdir(tmp_path) == [name] and file.read_text() == before
    file.write_text(after)
    assert metrics.take(final=True) == [{"y": 3}] and metrics.finish() == {"y": 3}


def test_a_table_that_is_written_anew_with_more_columns_doubles_no_step(tmp_path):
    metrics = MetricsFile(str(tmp_path / "m.csv"), ["y"])
    (tmp_path / "m.csv").write_text("y\n3\n")
    assert metrics.take() == [{"y": 3}]
    (tmp_path / "m.csv").write_text("acc,y\n,3\n0.5,2\n")
    assert metrics.take(final=True) == [{"acc": 0.5, "y": 2}]


def test_a_json_file_that_stays_cut_off_is_no_result(tmp_path):
    metrics = MetricsFile(str(tmp_path / "m.json"), ["y"])
    (tmp_path / "m.json").write_text('{"y": 0.')
    assert metrics.take() == []
    with pytest.raises(TrialError, match="not valid JSON"):
        metrics.take(final=True)


BASES = {
    "base.yaml": (
        "opt:\n  lr: 1e-3  # why\n  kind: sgd\nlayers: [{n: 1}]\nkeep: 'no'\n",
        pyyaml.safe_load,
    ),
    "base.json": (
        '{"opt": {"lr": 0.1, "kind": "sgd"}, "layers": [{"n": 1}], "keep": "no"}',
        json.loads,
    ),
    "base.toml": (
        'keep = "no"\nlayers = [{n = 1}]\n[opt]\nlr = 0.1  # why\nkind = "sgd"\n',
        tomllib.loads,
    ),
}


@pytest.mark.parametrize("name", BASES)
@given(lr=st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1e-5, 1e22, 1.0]))
def test_a_script_reads_its_settings_back_from_its_config(name, lr):
    text, load = BASES[name]
    settings = {"opt.lr": lr, "opt.kind": "off", "layers.0.n": 8, "new.sizes": [64, 0.5], "cli": 1}
    copy = filled(name, text, settings, optional=["cli", "opt.kind"])
    assert load(copy) == {
        "opt": {"lr": lr, "kind": "off"},
        "layers": [{"n": 8}],
        "keep": "no",
        "new": {"sizes": [64, 0.5]},
    }
    assert isinstance(load(copy)["opt"]["lr"], float) and ("# why" in copy) == ("# why" in text)


@pytest.mark.parametrize(
    ("objective", "files", "words"),
    [
        ({"command": ["python", "{config}"]}, {}, "needs a file"),
        ({"command": ["python"], "config": "b.yaml"}, {"b.yaml": ""}, "never gets its copy"),
        (
            {"command": ["python", "{config}"], "config": "b.yaml"},
            {"b.yaml": "a: ["},
            "b.yaml cannot",
        ),
        (
            {"command": ["python", "{config}"], "config": "b.toml"},
            {"b.toml": "a = 1"},
            "inside the value 1",
        ),
        ({"command": ["python"], "metrics": "m.csv"}, {}, "would share this file"),
    ],
)
def test_what_would_fail_every_trial_is_refused(tmp_path, objective, files, words):
    sections = {"parameters": {"a.b": {"low": 0, "high": 1}}, "pools": {"cpu": {"workers": 2}}}
    with pytest.raises(InputError, match=words):
        section.check(write_campaign(tmp_path, objective, files, **sections))


def test_fractions_keep_their_point_and_a_flag_has_two_forms(tmp_path):
    parameters = {
        "share": {"choices": [0.5, 1]},
        "free": {"low": 0, "high": 2},
        "size": {"low": 16, "high": 64, "step": 16},
        "bn": {"choices": [True, False]},
    }
    command = ["fit", "max_features={share}", "{free}", "{size}", "--verbose", "{bn:--bn|--no-bn}"]
    campaign = write_campaign(tmp_path, {"command": command}, parameters=parameters)
    for bn, flag in ((True, "--bn"), (False, "--no-bn")):
        written = section.reproduce(campaign, {"share": 1, "free": 2, "size": 32.0, "bn": bn})
        assert written == f"fit max_features=1.0 2.0 32 --verbose {flag}"


def evaluate_with_metrics(folder, name, text, outcome):
    script = "import shutil, sys; shutil.copy('log', sys.argv[1])"
    objective = {"command": [sys.executable, "-S", "-c", script, f"{{trial_dir}}/{name}"]}
    objective |= {"metrics": f"{{trial_dir}}/{name}", "take": "best"}
    with Pools(
        write_campaign(folder, objective, {"log": text}, goal={"minimize": outcome})
    ) as pools:
        return pools.evaluate(0, {"x": 0})


def test_the_best_step_of_lightnings_log_has_one_epochs_values(tmp_path):
    rows = [f"{e},{val},,\n{e},,{9 - e},\n" for e, val in enumerate([0.5, 0.3, 0.4])]
    text = "".join(["epoch,val_loss,train_loss,test_acc\n", *rows, "3,,,0.9\n"])
    outcomes = evaluate_with_metrics(tmp_path, "metrics.csv", text, "val_loss").outcomes
    assert outcomes == {"epoch": 1, "val_loss": 0.3, "train_loss": 8, "test_acc": 0.9}


def test_the_history_of_hugging_faces_trainer_is_a_curve(tmp_path):
    history = [{"epoch": e, "eval_loss": y} for e, y in enumerate([0.41, 0.37, 0.39], 1)]
    text = json.dumps({"epoch": 3, "log_history": [*history, {"epoch": 3, "train_runtime": 7}]})
    outcomes = evaluate_with_metrics(tmp_path, "trainer_state.json", text, "eval_loss").outcomes
    assert outcomes == {"epoch": 2, "eval_loss": 0.37, "train_runtime": 7}


def test_a_broken_table_fails_its_trial_with_its_name(tmp_path):
    metrics = MetricsFile(str(tmp_path / "m.csv"), ["y"])
    (tmp_path / "m.csv").write_bytes(b"y\r3\r2\r")
    with pytest.raises(TrialError, match=r"m\.csv is not valid CSV"):
        metrics.take(final=True)
