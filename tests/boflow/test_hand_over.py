"""The window and the chance to pass, by the command, Python, the sheet and the report."""

import json
import random

import pytest

import boflow
from boflow.api import Campaign
from boflow.report.study import Study
from boflow.report.window import operating_window
from tests.bo_campaign.lab.support import load
from tests.boflow.app.support import browser_at
from tests.boflow.report.examples import charts, traces, words
from tests.boflow.test_confirming import LINE, best, imported

pytestmark = pytest.mark.usefixtures("no_mirror")
PROCESS = """\
parameters:
  heat: {low: 40, high: 120, unit: °C, tolerance: 1}
  hold: {low: 1, high: 10}
goal: {maximize: y, subject_to: [impurity <= 2, y >= 65], confidence: 0.95}
strategy: {batch_size: 3}
"""


def rows(count):
    dice = random.Random(0)
    settings = [(dice.uniform(40, 120), dice.uniform(1, 10)) for _ in range(count)]
    return [
        {"heat": round(heat), "hold": round(hold, 1), "y": round(40 + heat / 2 + hold, 1)}
        | {"impurity": round(heat / 50 + hold / 20 + dice.gauss(0, 0.03), 2)}
        for heat, hold in settings
    ]


def test_every_way_gives_the_same_window_and_a_sheet_the_chance(tmp_path):
    lab = imported(tmp_path, PROCESS, rows(30))
    window = json.loads(lab("window", "--json").out)
    assert window == boflow.load(lab.file).window() and window["pass_rate"] == 0.95
    assert 70 < window["ranges"]["heat"]["high"] < 95 and "95% of new runs" in lab("window").out
    section = operating_window(Study(Campaign.open(lab.file)))
    assert f"{window['ranges']['heat']['high']:g}" in words(section) + repr(section.blocks[1])
    (chart,) = charts(section)
    assert all(traces(chart.figure, name) for name in ("the window", "centre"))
    assert sum(trace.get("type") == "contour" for trace in chart.figure["data"]) == 2
    assert best(lab)["chance"] >= 0.95
    assert all(row["chance to pass"] for row in load(lab.suggest()))
    table = boflow.load(lab.file).predict([{"heat": 115, "hold": 9}, window["centre"]])
    assert table["chance"].round(1).tolist() == [0, 1]


def test_too_few_results_give_no_window(tmp_path):
    window = json.loads(imported(tmp_path, PROCESS, rows(4))("window", "--json").out)
    assert (window["centre"], window["ranges"]) == (None, {}) and "results" in window["reason"]


@pytest.mark.parametrize(("top", "is_exhausted"), [(1, True), (0.4, False)])
def test_it_says_when_more_experiments_are_hardly_worth_it(tmp_path, top, is_exhausted):
    table = [{"x": top * n / 20, "y": 10 - 40 * (top * n / 20 - 0.6) ** 2} for n in range(21)]
    lab = imported(tmp_path, LINE, table)
    assert best(lab)["is_exhausted"] is is_exhausted
    assert ("hardly worth it" in lab("best").out) is is_exhausted


def test_a_smooth_map_shows_its_grey_and_what_is_out_of_spec(tmp_path):
    lab = imported(tmp_path, PROCESS, [row for row in rows(50) if row["hold"] < 6])
    path = boflow.load(lab.file).report(tmp_path / "report.html")
    with browser_at(path.as_uri()) as page:
        figure = page.locator("figure", has_text="Map of predicted y").first
        figure.scroll_into_view_if_needed()
        figure.locator(".hm image").first.wait_for(state="attached")
        layers = figure.locator("g.contour, g.hm").evaluate_all(
            "all => all.map(g => g.classList[0])"
        )
        assert "Red:" in figure.inner_text() and "Grey:" in figure.inner_text()
    assert layers == ["contour", "hm", "hm"]  # What comes later is drawn on top.
