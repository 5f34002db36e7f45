"""Input that nobody means: exit code 2 with its place, or else it simply works."""

import os
import sys

import pytest

from tests.bo_campaign.campaigns import BASIC
from tests.bo_campaign.lab.support import Lab, fill

pytestmark = pytest.mark.usefixtures("no_mirror")
SOBOL = BASIC + "strategy: {name: sobol, batch_size: 2}\n"
LATIN_1 = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else ""
needs_byte_names = pytest.mark.skipif(not LATIN_1, reason="file names are Unicode here")


@pytest.mark.parametrize(
    "line",
    [
        "objective: {command: [~envs/bin/python, '{x}']}",
        "objective: {command: [python, '{x}', '{config}'], config: ~envs/base.yaml}",
        "objective: {python: '~envs/f.py:f'}",
        "objective: {table: ~envs/t.csv}",
        "objective: {builtin: svr, options: {data: ~envs/t.csv, target: y}}",
        "candidates: ~envs/t.csv",
        "learn_from: [~envs/t.csv]",
        r'candidates: "data\0501.csv"',
        r'inbox: "data\0501"',
        r'objective: {command: [python, "data\0501.csv", "{x}"]}',
        r'name: "\U99999999"',
        r'name: "\U00110000"',
        r'records: ["\ud800"]',
        f"learn_from: [{'a' * 300}.csv]",
        f"objective: {{python: '{'a' * 300}.py:f'}}",
        "model: {kernel: 'no_such_module:make'}",
    ],
    ids=lambda line: line[:50],
)
def test_a_line_of_the_campaign_file(tmp_path, line):
    assert "reaction.yaml, line 4: " in Lab(tmp_path, BASIC + line)("check", code=2).err


def test_a_number_and_its_text_as_choices(tmp_path):
    lab = Lab(tmp_path, BASIC.replace("low: 0, high: 1", 'choices: [1, "1"]'))
    assert "line 2: parameters.x.choices.1" in lab("check", code=2).err


def test_a_range_as_narrow_as_floats_get(tmp_path):
    lab = Lab(tmp_path, SOBOL.replace("high: 1", "high: 1e-320"))
    assert [0 <= trial.params["x"] <= 1e-320 for trial in _asked(lab)] == [True] * 3


def test_a_character_that_json_writes_as_two_escapes_is_one(tmp_path):
    assert "'😀'" in Lab(tmp_path, BASIC + r'name: "\ud83d\ude00"')("check").out


@pytest.mark.parametrize(
    "words",
    [
        "trials --history ID",
        "logs ID",
        "tell --trial ID y=1",
        "amend ID y=1",
        "exclude ID",
        "retry ID",
        "stop --trial ID",
        "add --repeat ID",
        "suggest --repeat ID",
    ],
)
def test_a_trial_id_of_twenty_digits(tmp_path, words):
    lab = Lab(tmp_path, SOBOL)
    lab("add", "--recipe", "x=0.5")
    assert "9" * 20 in lab.refuses(*words.replace("ID", "9" * 20).split())


@needs_byte_names
def test_a_campaign_file_with_a_latin_1_name(tmp_path):
    lab = Lab(tmp_path, SOBOL, LATIN_1)
    message = lab("check", code=2).err
    assert lab.file.name in message and "Rename" in message


@needs_byte_names
def test_a_sheet_and_a_folder_with_latin_1_names(tmp_path):
    (tmp_path / LATIN_1).mkdir()
    lab = Lab(tmp_path / LATIN_1, SOBOL)
    lab("tell", fill(lab.suggest(f"{LATIN_1}.csv"), {"y": 1}))
    lab("amend", 0, "y=2", "--reason", LATIN_1)
    assert r"caf\udce9.csv" in lab("trials", "--history", 0).out
    assert "not UTF-8" in lab.refuses("amend", 1, f"notes={LATIN_1}")
    assert "sound" in lab("restore").out


@pytest.mark.parametrize("name", ["-logP", "+ve", "=x", "@home", "'-quoted", "id", "notes"])
def test_trials_as_csv_are_imported_as_the_same_trials(tmp_path, name):
    text = f"""
parameters:
  "{name}": {{low: -5, high: 5}}
  sign: {{choices: ["-", "+", "=1"]}}
goal: {{minimize: "`-y`"}}
records: ["@lot"]
strategy: {{name: sobol, batch_size: 3}}
"""
    lab, other = Lab(tmp_path, text), Lab(tmp_path, text, "other")
    first, second, third = (trial.id for trial in _asked(lab))
    lab("tell", "--trial", first, "--", "-y=-1.5", "@lot=-7")
    lab("tell", "--trial", second, "--", "-y=2")
    lab("tell", "--trial", third, "--status", "failed")
    (tmp_path / "trials.csv").write_text(lab("trials", "--csv").out, encoding="utf-8")
    other("import", tmp_path / "trials.csv")
    assert other.record() == lab.record()
    assert [t.records for t in other.trials()] == [{"@lot": "-7"}, {}, {}]


def _asked(lab):
    lab("ask", "-n", 3)
    return lab.trials()
