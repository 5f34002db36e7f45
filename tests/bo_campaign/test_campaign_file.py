import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_campaign.campaign import Campaign
from bo_campaign.config.document import read_document
from bo_campaign.config.sections import VERBATIM, format_duration, parse_duration
from bo_campaign.config.writing import write_document
from bo_core.errors import InputError
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make

FULL = """\
seed: 3
parameters:
  lr: {low: 1e-5, high: 0.1, log: true}
  "Temp [°C]": {low: 20, high: 80, step: 5, unit: °C}
  gas:
    choices: [NO, off, None, 2024-01-01]   # all text
goal:
  minimize: loss
objective:
  command: [python, train.py, --decay, 1e-3, --amp, true, [--lr, "{lr}"]]
  timeout: 2h
budget: {time: 1h 30m}
pools:
  cpu: {workers: 2}
  gpu: {devices: [0, 1, 2]}
"""


def test_a_full_file_reads_as_written(tmp_path):
    config = make(tmp_path, FULL, "tuning.yaml").config
    assert config.name == "tuning"
    assert config.parameters["lr"].low == 1e-5
    assert config.parameters["gas"].choices == ["NO", "off", "None", "2024-01-01"]
    assert config.objective.command[2:] == ["--decay", "1e-3", "--amp", "true", ["--lr", "{lr}"]]
    assert (config.objective.timeout, config.budget.time) == (7200, 5400)
    assert config.batch_size() == 5


def test_the_batch_size_follows_the_pool_in_use_and_is_at_least_four(tmp_path):
    assert make(tmp_path, FULL.replace("timeout: 2h", "pool: gpu")).config.batch_size() == 4
    assert make(tmp_path).config.batch_size() == 4


@pytest.mark.parametrize(
    "saved",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.encode("utf-32"),
        FULL.encode("cp1252"),
        FULL.replace("\n", "\r\n").encode(),
        FULL.replace("\n", "\r").encode(),
        FULL.replace(": ", ":\t").replace("\n", "\t\n").encode(),
        FULL.replace("  ", "\u00a0\u00a0").encode(),
        f"---\n{FULL}...\n".encode(),
    ],
    ids=range(9),
)
def test_a_file_as_editors_save_it_reads_like_the_clean_one(tmp_path, saved):
    clean = make(tmp_path, FULL).config
    (tmp_path / "c.yaml").write_bytes(saved)
    assert Campaign(tmp_path / "c.yaml").config == clean


@pytest.mark.parametrize(
    ("extra", "line", "words"),
    [
        ("budgte: {trials: 3}", 4, "Did you mean 'budget'"),
        ("budget:\n  trials: 3\n  bacthes: 2", 6, "Did you mean 'batches'"),
        ("strategy:\n  batchsize: 2", 5, "Did you mean 'batch_size'"),
        ("strategy: {name: autp}", 4, "Did you mean 'auto'"),
        ("model:\n  kernl: rbf", 5, "Did you mean 'kernel'"),
        ("budget: {trials: many}", 4, "whole number"),
        ("budget: {trials: true}", 4, "not true"),
        ("budget: {trials: 1,000}", 4, "comma"),
        ("budget: {time: soon}", 4, "like 90s"),
        ("budget: 10", 4, "key: value"),
        ("mode: parallel", 4, "'batch' or 'async'"),
        ("mode: async", 4, "needs an `objective`"),
        ("goal: {maximize: y}", 4, "already given on line 3"),
        ("budget:\n\ttrials: 3", 5, "tab"),
        ("name: “mine”", 4, "curly"),
        ("forbidden: [0,5, 1,5]", 4, "one number or two"),
        ("objective: {python: a.py:f, builtin: branin}", 4, "exactly one"),
        ("objective: {command: [a, {x}]}", 4, "in quotes"),
        ("objective: {command: 'a | b'}", 4, "no shell"),
        ("objective: {python: a.py:f, pool: gpu}", 4, "no pool 'gpu'"),
        ("pools:\n  gpu: {devices: [0, 0]}", 5, "each device once"),
        ("pools:\n  gpu: {devices: [-1]}", 5, "pools.gpu.devices.0: "),
        ("candidates: missing.csv", 4, "missing.csv"),
        ("seed: !!python/object:os.system x", 4, "tags"),
        ("seed: &a [*a]", 4, "nested 20 deep"),
        ("seed: *a", 4, "undefined alias"),
        ("seed: !!bool x", 4, "tags"),
        ("budget: {trials: 3", 5, "starts on line 4"),
        ("---\nseed: 1", 5, "second document"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_mend(tmp_path, extra, line, words):
    with pytest.raises(InputError, match=rf"c\.yaml, line {line}: .*{re.escape(words)}"):
        make(tmp_path, f"{BASIC}{extra}\n")


def test_the_cores_errors_get_their_line_too(tmp_path):
    with pytest.raises(InputError, match=r"line 4: parameters\.x\.hihg.*'high'"):
        make(tmp_path, "parameters:\n  x:\n    low: 0\n    hihg: 1\ngoal: {minimize: y}\n")


@pytest.mark.parametrize("text", ["", "just words", "[1, 2]", "parameters: {x: {choices: [a]}}"])
def test_a_file_that_is_no_campaign_says_what_is_missing(tmp_path, text):
    with pytest.raises(InputError, match="goal"):
        make(tmp_path, text)


def test_limits_stop_large_deep_and_exploding_files(tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
    )
    chain = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 40))
    for text, words in [
        ("#" * 600_000, "bytes"),
        ("a: " + "[" * 100_000, "nested"),
        (laughs, "aliases written out"),
        ("a: [" + "1, " * 60_000 + "]", "50,000 entries"),
        (chain, "nested"),
    ]:
        with pytest.raises(InputError, match=words):
            make(tmp_path, text)


def test_aliases_and_merges_share_a_definition(tmp_path):
    text = "parameters:\n  a: &r {low: 0, high: 1}\n  b: *r\n  c: {<<: *r, high: 2}\n"
    parameters = make(tmp_path, text + "goal: {minimize: y}").config.parameters
    assert parameters["b"].given() == {"low": 0, "high": 1}
    assert parameters["c"].given() == {"low": 0, "high": 2}


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        *((name, name) for name in ["64_32", "0x10", "0o7", "1:30", "2024-01-01", "=", "−1−2"]),
        *[("010", 10), ("−5", -5), ("1e−3", 0.001), ("&a true", True), ("!!str 5", "5")],
        (">\n  a\n  b", "a b\n"),
    ],
)
def test_only_decimal_numbers_are_numbers_and_the_data_are_plain(tmp_path, typed, value):
    (tmp_path / "c.yaml").write_text(f"%YAML 1.1\n---\n1: {typed}\n---\n", encoding="utf-8")
    data = read_document(tmp_path / "c.yaml").data
    assert data == {"1": value}
    assert (type(data), type(data["1"])) == (dict, type(value))


words = st.text(st.characters(codec="latin-1"), max_size=8)
plain_data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words.filter("<<".__ne__), inner),
    max_leaves=10,
)


@given(plain_data)
def test_json_is_yaml(tmp_path, data):
    (tmp_path / "c.yaml").write_text(json.dumps(data))
    assert read_document(tmp_path / "c.yaml").data == data


@given(st.dictionaries(st.sampled_from(["a", "1", "0,5", "x y"]), plain_data | st.text()))
def test_dumped_data_reads_back_equal(tmp_path, data):
    (tmp_path / "c.yaml").write_text(write_document(data), encoding="utf-8")
    assert read_document(tmp_path / "c.yaml").data == data


def test_a_dumped_campaign_is_neat_and_its_texts_stay_texts(tmp_path):
    texts = ["1e-3", "true", "no", "0,5", "−5", "“a”", "", "{lr}", "null", '"\u00a0', "a\tb", "°C"]
    data = {
        "name": "1e-3",
        "parameters": {"x": {"low": 1e-5, "high": 1}, "c": {"choices": [*texts, 1e22, True]}},
        "objective": {"command": ["python", *texts, ["--lr", "{lr}"]]},
    }
    text = write_document(data)
    assert text.startswith('name: "1e-3"\n\nparameters:\n  x: {low: 1e-05, high: 1}\n')
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    assert repr(read_document(tmp_path / "c.yaml", VERBATIM).data) == repr(data)


@given(
    st.integers(0, len(FULL)), st.integers(0, 6), st.text("{}[]:,-&*!|>'\"%#\n \t0a", max_size=3)
)
def test_a_slip_of_the_keyboard_never_crashes(tmp_path, start, length, typed):
    try:
        campaign = make(tmp_path, FULL[:start] + typed + FULL[start + length :])
    except InputError as error:
        assert "c.yaml, line" in str(error)
    else:
        assert campaign.problem.goal.objectives


@pytest.mark.parametrize(
    ("text", "seconds", "shown"),
    [(90, 90, "1m 30s"), ("0.5s", 0.5, "0.5s"), ("2 hours", 7200, "2h"), ("1d2h", 93600, "1d 2h")],
)
def test_durations(text, seconds, shown):
    assert parse_duration(text) == seconds
    assert format_duration(seconds) == shown


def test_a_table_objective_proposes_only_rows_in_both_tables(tmp_path):
    (tmp_path / "measured.csv").write_text("x,y\n0.1,1\n0.2,2\n0.2,3\n0.3,4\n")
    (tmp_path / "allowed.csv").write_text("x\n0.2\n0.3\n0.4\n")
    text = BASIC + "objective: {table: measured.csv}\n"
    assert make(tmp_path, text).problem.space.size == 3
    space = make(tmp_path, text + "candidates: allowed.csv").problem.space
    assert sorted(point["x"] for point in space.sample_points(9)) == [0.2, 0.3]


def test_opening_creates_nothing(tmp_path):
    assert make(tmp_path, AUTOMATIC).ledger.history().results == []
    assert [path.name for path in tmp_path.iterdir()] == ["c.yaml"]


def test_a_number_may_start_with_its_point(tmp_path):
    text = BASIC.replace("low: 0, high: 1", "low: -.5e3, high: .5")
    parameter = make(tmp_path, text).problem.space.parameters["x"]
    assert (parameter.low, parameter.high) == (-500, 0.5)


def test_blocks_controls_and_repeats_reach_the_problem(tmp_path):
    text = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\nrecords: [lot]\n"
    lab = make(tmp_path, f"{text}controls: [{{x: 0.5}}]")
    assert (lab.problem.blocks, lab.problem.strategy.repeats) == (("batch",), True)
    assert ([c.values for c in lab.problem.controls], lab.config.batch_size()) == ([{"x": 0.5}], 5)
    script = make(tmp_path, f"{text}objective: {{python: 'f.py:f'}}\nstrategy: {{repeats: false}}")
    assert (script.problem.blocks, script.problem.strategy.repeats) == ((), False)
    assert make(tmp_path, f"{text}blocks: lot").problem.blocks == ("lot",)
    assert make(tmp_path, f"{text}blocks: []").problem.blocks == ()
    for more, words in [
        ("blocks: [lots]", "line 4: blocks.*'lot'"),
        ("controls: {x: 0}\nstrategy: {batch_size: 1}", "line 5.*fill a batch"),
    ]:
        with pytest.raises(InputError, match=words):
            make(tmp_path, text + more)
