"""The same results give the same record by every way in, and the same answer by every way out."""

import html
import itertools
import json
import os
import random
import warnings
from contextlib import closing
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import boflow
from bo_campaign.access.tokens import Tokens
from bo_campaign.campaign import Campaign
from bo_campaign.folder import ANSWER_NAME
from bo_campaign.lab.inbox import process_inbox
from bo_core.records import as_typed
from tests.bo_campaign.campaigns import propose
from tests.bo_campaign.lab.support import Lab, fill, save
from tests.boflow.app.support import Served
from tests.flows.running import run

FILE = """\
parameters:
  heat: {low: 20, high: 80}
  solvent: {choices: [THF, water]}
goal: {maximize: gain, subject_to: ["waste <= 5"]}
outcomes:
  gain: {words: {trace: 0.5}}
"""
SETTINGS = [{"heat": 20.0 + 12.5 * n, "solvent": ("THF", "water")[n % 2]} for n in range(4)]
OBJECTIVE = """\
import json

def measure(params):
    return json.load(open("results.json"))[str(params["heat"])] or 1 / 0
"""
NUMBERS = st.integers(-999, 9999).map(lambda hundredths: hundredths / 100)
RESULT = st.fixed_dictionaries(
    {"gain": NUMBERS | st.sampled_from(["trace", "<2"])}, optional={"waste": NUMBERS}
)
# None is a failure. A run takes failures from the very first trial on for a broken objective.
RESULTS = st.tuples(RESULT, *[RESULT | st.none()] * 3)
CORRECTIONS = st.dictionaries(
    st.integers(0, 3), st.fixed_dictionaries({"gain": NUMBERS}), max_size=2
)
NAMES = (f"c{number}" for number in itertools.count())


@pytest.fixture
def served(tmp_path, no_mirror, monkeypatch):
    monkeypatch.setattr("flows.campaign.keep_answer", lambda *_: None)
    with closing(Served(tmp_path)) as served:
        yield served


def cells(result):
    return result or {"status": "failed"}


def words(values):
    return [f"{name}={value}" for name, value in values.items()]


def amend_each(lab, corrections):
    for trial, values in corrections.items():
        lab("amend", trial, *words(values))


def by_python(lab, results, corrections, served):
    campaign = boflow.load(lab.file)
    for trial, result in enumerate(results):
        campaign.tell(trial, result, None if result else "failed")
    for trial, values in corrections.items():
        campaign.amend(trial, values)


def by_http(lab, results, corrections, served):
    url = f"{served.origin}/api/v1/campaigns/{lab.file.stem}"
    with boflow.connect(url, Tokens(served.folder).issue("robot")) as campaign:
        for trial, result in enumerate(results):
            campaign.tell(trial, result, None if result else "failed")
        for trial, values in corrections.items():
            campaign.amend(trial, values)


def by_command(lab, results, corrections, served):
    for trial, result in enumerate(results):
        lab("tell", "--trial", trial, *words(cells(result)))
    amend_each(lab, corrections)


def corrected_cells(results, corrections):
    """A failure that gets a result also loses its status."""
    return [
        {**cells(result), **corrections[n], "status": ""} if n in corrections else cells(result)
        for n, result in enumerate(results)
    ]


def by_sheet(lab, results, corrections, served):
    sheet = lab.suggest(f"{lab.file.stem}.xlsx", "--pending")
    lab("tell", fill(sheet, *map(cells, results)))
    lab("tell", fill(sheet, *corrected_cells(results, corrections)), "--amend")


def by_grid(lab, results, corrections, served):
    tab = served.tab(f"/c/{lab.file.name}")
    for rows, options in (
        (map(cells, results), {}),
        (corrected_cells(results, corrections), {"_amend": "on"}),
    ):
        typed = {f"{n}:{name}": str(x) for n, row in enumerate(rows) for name, x in row.items()}
        if 'value="record"' in tab.press("check", typed | options).page.html:
            tab.press("record")


def by_inbox(lab, results, corrections, served):
    lab.file.write_text(f"{FILE}inbox: {lab.file.stem}\nbudget: {{trials: 4}}\n")
    sheet = fill(process_inbox(Campaign.open(lab.file)).written, *map(cells, results))
    os.utime(sheet, (0, 0))
    process_inbox(Campaign.open(lab.file))
    amend_each(lab, corrections)


def by_import(lab, results, corrections, served):
    blank = dict.fromkeys(("gain", "waste", "status"), "")
    for rows, options in (
        (map(cells, results), []),
        (corrected_cells(results, corrections), ["--amend"]),
    ):
        table = [setting | blank | row for setting, row in zip(SETTINGS, rows, strict=True)]
        lab("import", save(lab.file.with_suffix(".csv"), table), *options)


def by_run(lab, results, corrections, served):
    table = {setting["heat"]: result for setting, result in zip(SETTINGS, results, strict=True)}
    (lab.folder / "results.json").write_text(json.dumps(table))
    (lab.folder / "bench.py").write_text(OBJECTIVE)
    lab.file.write_text(FILE + "objective: {python: bench.py:measure}\n")
    run(SimpleNamespace(file=lab.file), trials=4)
    amend_each(lab, corrections)


def by_optimize(lab, results, corrections, served):
    boflow.load(lab.file).optimize(lambda x: results[SETTINGS.index(x)] or 1 / 0, trials=4)
    amend_each(lab, corrections)


WAYS = [by_python, by_http, by_command, by_sheet, by_grid, by_inbox, by_import, by_run, by_optimize]


@settings(max_examples=4)
@given(RESULTS, CORRECTIONS)
@example(({"gain": "trace", "waste": 0.0}, None, {"gain": "<2"}, None), {1: {"gain": 7.0}})
def test_every_way_in_gives_the_same_ledger(served, results, corrections):
    expected = [
        ("completed", setting, (result or {}) | corrections.get(n, {}))
        if result or n in corrections
        else ("failed", setting, {})
        for n, (setting, result) in enumerate(zip(SETTINGS, results, strict=True))
    ]
    for way in WAYS:
        lab = Lab(served.folder, FILE, next(NAMES))
        if way is not by_import:
            with Campaign.open(lab.file).writing() as ledger:
                propose(ledger, *SETTINGS, kind="initial")
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            way(lab, results, corrections, served)
        recorded = [
            (t.status, t.params, {name: as_typed(y) for name, y in t.outcomes.items()})
            for t in lab.trials()
        ]
        assert recorded == expected, way.__name__


@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_every_way_out_gives_the_same_answer_and_doubts(served, seed):
    lab, dice = Lab(served.folder, FILE, next(NAMES)), random.Random(seed)
    points = [{"heat": 20.0 + 4 * n, "solvent": dice.choice(["THF", "water"])} for n in range(15)]
    rows = [
        point | {"gain": round(60 - abs(point["heat"] - 55) + dice.gauss(0, 2), 1), "waste": 1}
        for point in [*points, *points[7:10]]
    ]
    rows[1]["gain"] = 140  # A slip, which is the best measurement.
    lab("import", save(lab.file.with_suffix(".csv"), rows))

    def afresh():
        """No way may lean on what another has worked out."""
        (lab.file.with_suffix(".boflow") / ANSWER_NAME).unlink(missing_ok=True)

    answer = boflow.load(lab.file).best()
    assert answer["id"] != 1 == answer["measured"][0]["id"] == answer["suspects"][0]["id"]
    assert json.loads(lab("status", "--json").out)["best"][0]["runs"] == answer["runs"]
    afresh()
    assert boflow.load(lab.file).status()["best"][0]["runs"] == answer["runs"]
    afresh()
    assert json.loads(lab("best", "--json").out) == json.loads(json.dumps(answer))
    afresh()
    report = lab.file.with_suffix(".html")
    lab("report", "--out", report)
    afresh()
    pages = [
        report.read_text("utf-8"),
        served.tab().client.get(f"/c/{lab.file.name}/report.html").text,
    ]
    for page in pages:
        assert f"Best setting (trial {answer['id']})" in page
    for text in (lab("best").out, *map(html.unescape, pages)):
        assert all(warning in text for warning in answer["warnings"])

    recipe = {"heat": 95, "solvent": "THF"}
    asked = lab("predict", save(lab.folder / "asked.csv", [recipe]), "--json")
    (predicted,) = json.loads(asked.out)
    table = boflow.load(lab.file).predict([recipe])
    assert table["gain"][0] == predicted["prediction"]["gain"]["value"]
    typed = {f"value:{name}": str(value) for name, value in recipe.items()}
    shown = served.tab(f"/c/{lab.file.name}/predict").press("predict", typed).text
    assert predicted["warnings"]
    assert all(warning in shown and warning in asked.err for warning in predicted["warnings"])
