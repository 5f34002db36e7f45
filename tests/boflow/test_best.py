"""The answer never misleads, whether `best`, `status` or the report gives it."""

import json
from pathlib import Path

import numpy as np
import pytest

import boflow
from bo_campaign.answers.best import keep_answer
from bo_campaign.record.trial import NewTrial
from boflow import api
from boflow.report.headline import headline
from boflow.report.study import Study
from tests.bo_campaign.campaigns import BASIC, make
from tests.boflow.report.examples import QUICK, words

pytestmark = pytest.mark.usefixtures("no_mirror")
TWO = BASIC.replace("minimize: y", "maximize: gain, minimize: cost") + QUICK
MIXTURE = """\
parameters:
  a: {low: 0, high: 100, step: 1}
  b: {low: 0, high: 100, step: 1}
  kind: {choices: [old, new]}
goal: {maximize: y}
"""


def filled(folder, text, rows):
    campaign = make(folder, text)
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial(*row) for row in rows])
    return campaign


def everywhere(cli, campaign):
    """What `best` says in text and in JSON, and the report's headline."""
    keep_answer(campaign, campaign.ledger.trials())
    warnings = json.loads(cli("best", "c.yaml", "--json"))["warnings"]
    return [
        cli("best", "c.yaml"),
        " ".join(warnings),
        words(headline(Study(api.Campaign.of(campaign)))),
    ]


def test_best_and_the_headline_carry_the_reports_doubt(cli, tmp_path):
    replicates = [({"x": 0.5}, {"y": y}) for y in (0.28, 0.69, 0.41, 0.55, 0.35, 0.62)]
    others = [({"x": i / 7}, {"y": (0.4, 0.6)[i % 2] + i / 1000}) for i in range(8)]
    for text in everywhere(cli, filled(tmp_path, BASIC + QUICK, replicates + others)):
        assert "cannot yet tell good settings from bad ones" in text
        assert "trial 0 measured best, but its 6 runs average y = 0.48333" in text


def test_a_model_that_can_tell_raises_no_doubt(cli, tmp_path):
    rows = [({"x": i / 11}, {"y": (i / 11 - 0.4) ** 2}) for i in range(12)]
    filled(tmp_path, BASIC + QUICK, rows)
    assert json.loads(cli("best", "c.yaml", "--json"))["warnings"] == []


@pytest.mark.parametrize(
    ("edit", "why"),
    [
        (("goal", "constraints: [a + b == 100]\ngoal"), "breaks the constraint a + b == 100 by 27"),
        (("goal", "forbidden: [{kind: old}]\ngoal"), "lists this combination as forbidden"),
        (("[old, new]", "[newer, new]"), "kind = old is not one of the choices"),
        (("a: {low: 0", "a: {low: 20"), "a = 13 is outside the range 20 to 100"),
    ],
)
def test_a_trial_that_is_not_allowed_today_is_never_the_answer_unremarked(cli, tmp_path, edit, why):
    rows = [({"a": a, "b": 100 - a, "kind": "new"}, {"y": a}) for a in (30.5, 40.5, 50.5)]
    filled(tmp_path, MIXTURE + QUICK, [*rows, ({"a": 13, "b": 60, "kind": "old"}, {"y": 99})])
    assert json.loads(cli("status", "c.yaml", "--json"))["warnings"] == []
    campaign = make(tmp_path, MIXTURE.replace(*edit) + QUICK)
    for text in [*everywhere(cli, campaign), cli("status", "c.yaml")]:
        assert "Trial 3 is not allowed today" in text and why in text
        assert "The best that is allowed is trial 2, with y = 50.5" in text
    study = Study(api.Campaign.of(campaign))
    assert len(study.analysis.history.results) == 4 and study.star.id == 2
    assert campaign.problem.space.contains(study.answer.recommended.params)


def test_weights_move_the_answer_along_a_front_that_bends_inward(cli, tmp_path):
    rows = [({"x": x}, {"gain": x**2, "cost": x}) for x in np.linspace(0, 1, 11).tolist()]
    filled(tmp_path, TWO, rows)
    plain = json.loads(cli("best", "c.yaml", "--json"))
    # The shortfalls are 1 − x² and x. They are equal at 0.62; at weights 3 and 1, at 0.85.
    named = [(choice["name"], choice["id"]) for choice in plain["trade_offs"]]
    assert named == [("Balanced", 6), ("Highest gain", 10), ("Lowest cost", 0)]
    keen = json.loads(cli("best", "c.yaml", "--json", "--weights", "gain=3,cost=1"))
    assert (keen["id"], keen["trade_offs"][0]["name"]) == (9, "By your weights")
    thrifty = boflow.load("c.yaml").best(weights={"cost": 3})
    assert thrifty["id"] == 3
    xs = [answer["recommended"]["params"]["x"] for answer in (thrifty, plain, keen)]
    assert xs[0] + 0.1 < xs[1] < xs[2] - 0.1
    text = cli("best", "c.yaml", "--weights", "3,1")
    assert text.splitlines()[2].split()[:4] == ["By", "your", "weights", "9"]
    assert "hypervolume" not in text
    cli("report", "c.yaml", "--weights", "gain=3", "--weights", "cost=1")
    assert "By your weights (trial 9)" in Path("c-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "weights", "words"),
    [
        (TWO, "gian=2", "Did you mean 'gain'"),
        (TWO, "gain=-1", "is no weight"),
        (TWO, "gain=nan", "is no weight"),
        (TWO, "gain=2,5", "Write them as gain=3,cost=1"),
        (TWO, "gain=1,gain=2", "named twice"),
        (TWO, "1,2,3", "Give 2 numbers, for gain, cost"),
        (TWO, "0,0", "All of them are 0"),
        (BASIC, "y=1", "nothing to weigh"),
    ],
)
def test_bad_weights_are_refused(cli, tmp_path, text, weights, words):
    make(tmp_path, text)
    for command in ("best", "report"):
        assert words in cli(command, "c.yaml", "--weights", weights, code=2)
