import json
from types import SimpleNamespace

import numpy as np
import pytest

from bo_campaign.record.trial import CurveStep, NewTrial
from bo_campaign.tables import read_rows
from bo_core.problem.space import Space
from bo_core.status import Status
from boflow import api
from boflow.report.controls import control_drift
from boflow.report.curves import learning_curves, thinned
from boflow.report.headline import headline
from boflow.report.influence import influence
from boflow.report.progress import progress
from boflow.report.scales import Scale
from boflow.report.study import Study
from boflow.report.tables import all_trials
from boflow.report.trust import trust
from tests.bo_campaign.campaigns import BASIC, make
from tests.boflow.report import examples
from tests.boflow.report.examples import QUICK, charts, slice_of, titled, traces, words


@pytest.fixture(scope="module")
def training(tmp_path_factory):
    return Study(api.Campaign.of(examples.training(tmp_path_factory.mktemp("training"))))


@pytest.fixture(scope="module")
def screen(tmp_path_factory):
    return Study(api.Campaign.of(examples.screen(tmp_path_factory.mktemp("screen"))))


@pytest.fixture(scope="module")
def coating(tmp_path_factory):
    study = Study(api.Campaign.of(examples.formulation(tmp_path_factory.mktemp("coating"))))
    return study, influence(study)


def test_stopped_curves_are_told_apart(training):
    figure = charts(learning_curves(training))[0].figure
    *stopped, ends = traces(figure, "stopped early")
    assert len(stopped) == len(ends["x"]) == training.counts["stopped"] > 5
    assert {trace["x"][-1] for trace in stopped} == {3, 4}
    assert len(traces(figure, "ran to its end")) == training.counts["completed"] - 1
    (best,) = traces(figure, "best")
    assert best["y"][-1] == pytest.approx(min(t.outcomes["loss"] for t in training.completed), 1e-5)


def test_a_stopped_trial_is_no_result_even_with_the_lowest_value(training):
    losses = sorted(trial.outcomes["loss"] for trial in training.completed)
    (card,) = (b for b in headline(training).blocks if getattr(b, "title", "") == "Best setting")
    assert float(card.figures[0][0]) == pytest.approx(losses[0], abs=1e-4) and losses[0] > 0.2
    assert sorted(traces(charts(progress(training))[0].figure, "trial")[0]["y"]) == losses
    section = influence(training)
    assert sorted(traces(slice_of(section, "lr", "loss"), "measured")[0]["y"]) == losses
    assert len(titled(section, "All results, side by side").figure["data"]) == len(losses)
    table = all_trials(training).more[0]
    assert table.rows[-1][table.header.index("loss")] == "(0.01 at step 3)"


def test_a_thousand_curves_of_a_thousand_steps_stay_small():
    steps = [CurveStep(i, {"y": 1 / i + (i == 503)}) for i in range(1, 1001)]
    trials = [SimpleNamespace(id=i, status=Status.COMPLETED, steps=1000) for i in range(1000)]
    study = SimpleNamespace(
        trials=trials,
        front=[trials[501]],
        counts={"stopped": 0},
        goal=SimpleNamespace(outcomes=["y"]),
        campaign=SimpleNamespace(curve=lambda _: steps),
        summary=lambda trial: [f"trial {trial.id}"],
        titled=str,
    )
    (chart,) = learning_curves(study).blocks
    assert len(json.dumps(chart.figure)) < 350_000
    assert "150 of 1,000 curves" in chart.caption
    assert traces(chart.figure, "best")[0]["hovertext"] == "trial 501"
    assert {1, 503, 1000} <= {number for number, _ in thinned(steps, "y")}


@pytest.mark.parametrize(
    ("definition", "kind", "labels"),
    [
        ({"low": 1, "high": 4, "type": "int"}, "linear", "1 2 3 4"),
        ({"low": 1, "high": 14, "type": "int"}, "linear", "5 10"),
        ({"low": 0, "high": 0.6}, "linear", "0 0.1 0.2 0.3 0.4 0.5 0.6"),
        ({"low": 1e-5, "high": 0.1, "log": True}, "log", "1e-05 0.0001 0.001 0.01 0.1"),
        ({"low": 2, "high": 60, "log": True}, "log", "2 5 10 20 50"),
        ({"choices": [16, 32, 512]}, "log", "16 32 512"),
        ({"choices": [None, True, [8]]}, None, "null true [8]"),
    ],
)
def test_an_axis_fits_its_parameter(definition, kind, labels):
    axis = Scale(Space({"p": definition}).parameters["p"], []).axis("p")
    assert (axis.get("type"), " ".join(axis["ticktext"])) == (kind, labels)


def test_parallel_coordinates_put_a_trial_at_its_values(training):
    figure = titled(influence(training), "All results, side by side").figure
    star, names = training.star, figure["layout"]["xaxis"]["ticktext"]
    heights = dict(zip(names, traces(figure, f"trial {star.id}")[0]["y"], strict=True))
    assert heights["lr"] == pytest.approx((np.log10(star.params["lr"]) + 5) / 4, abs=1e-3)
    assert heights["layers"] == pytest.approx((star.params["layers"] - 1) / 3, abs=1e-3)
    assert (names[0], heights["loss"]) == ("lr", 0)


def test_a_parameter_that_was_never_varied_gets_no_influence(coating):
    study, section = coating
    assert "Never varied: speed (always 300)" in words(section)
    bars = titled(section, "Influence on hardness").figure
    assert bars["layout"]["yaxis"]["ticktext"][0] == "speed"
    assert (bars["data"][0]["x"][0], bars["data"][0]["text"][0]) == (0, "Never varied")
    assert not any("speed" in json.dumps(c.figure["layout"]["xaxis"]) for c in charts(section))
    assert study.answer.recommended.params["speed"] == 300


def test_the_plasma_workbook_never_varied_its_duty_cycle(tmp_path, data_folder):
    (workbook,) = data_folder.rglob("Previous Data New Plasma*.xlsx")
    text = """\
parameters:
  plasmaDC: {low: 25, high: 100}
  temp: {low: 125, high: 175}
  speed: {low: 100, high: 300}
goal: {maximize: Efficiency}
"""
    campaign = make(tmp_path, text + QUICK)
    rows = read_rows(workbook, campaign.problem.space.parameters, ["Efficiency"])
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial(point, outcomes) for point, outcomes in rows])
    study = Study(api.Campaign.of(campaign))
    assert (len(study.completed), study.shares("Efficiency")["plasmaDC"]) == (66, 0)
    assert "Never varied: plasmaDC (always 100)" in words(influence(study))


def test_curves_and_maps_mark_where_nothing_was_measured(coating, screen):
    study, section = coating
    (veil,) = slice_of(section, "cure", "hardness")["layout"]["shapes"]
    assert veil["x0"] == max(trial.params["cure"] for trial in study.trials) and veil["x1"] >= 200
    section = influence(screen)
    figure = slice_of(section, "ligand", "yield")
    (veil,) = figure["layout"]["shapes"]
    inside = [
        t
        for i, t in enumerate(figure["layout"]["xaxis"]["ticktext"])
        if veil["x0"] < i < veil["x1"]
    ]
    assert inside == ["BINAP"]
    figure = next(c for c in charts(section) if c.title == "Map of predicted yield").figure
    column = figure["layout"]["xaxis"]["ticktext"].index("BINAP")
    veiled = np.array(figure["data"][1]["z"], float) == 1
    assert veiled[:, column].all() and veiled.mean() < 0.4


def test_a_mixtures_slice_keeps_its_sum(coating):
    study, section = coating
    star, (curve,) = study.star.params, traces(slice_of(section, "resin", "hardness"), "predicted")
    for resin, predicted in zip(curve["x"], curve["y"], strict=True):
        filler = star["filler"] * (100 - resin) / (100 - star["resin"])
        if abs(resin - star["resin"]) < 12:
            truth = examples.hardness(star | {"resin": resin, "filler": filler})
            assert predicted == pytest.approx(truth, abs=1)


def test_a_constrained_outcome_gets_influence_and_slices_with_its_limit(coating):
    _, section = coating
    assert "viscosity depends most on solvent" in words(section)
    figure = slice_of(section, "solvent", "viscosity")
    assert figure["layout"]["shapes"][-1]["y0"] == 60
    (curve,) = traces(figure, "predicted")
    assert np.interp(20, curve["x"], curve["y"]) == pytest.approx(58, abs=1.5)


def test_several_objectives_lead_with_named_trade_offs(screen):
    section = headline(screen)
    cards = {block.title: block for block in section.blocks if block.kind == "card"}
    assert list(cards)[:3] == ["Balanced", "Highest yield", "Lowest ligand.price * loading"]
    # The plates read 0, 6, 12 and 18 too low, and the card speaks of an average plate.
    top = max(trial.outcomes["yield"] + 6 * trial.batch for trial in screen.completed) - 9
    value, label = cards["Highest yield"].figures[0][:2]
    assert (float(value.removesuffix(" %")), label) == (pytest.approx(top, abs=4), "yield")
    assert "the best yield by about" in cards["One more batch"].text
    assert "hypervolume" not in repr(section)


def test_a_price_is_not_modelled_and_a_limit_is_not_drawn_as_a_value(screen):
    section = influence(screen)
    assert "By its formula, ligand.price * loading depends most on ligand" in words(section)
    assert [chart.title for chart in charts(section) if "price" in chart.title] == []
    figure = slice_of(section, "ligand", "yield")
    (dots,) = traces(figure, "measured")
    pairs = zip(dots["y"], dots["marker"]["symbol"], strict=True)
    assert {(y == 5, symbol) for y, symbol in pairs} == {(True, "triangle-down"), (False, "circle")}
    assert figure["layout"]["yaxis"]["title"]["text"] == "yield (%)"


def test_an_amount_that_may_be_absent_has_no_curve_below_its_range(coating):
    absent, curve = traces(slice_of(coating[1], "wax", "hardness"), "predicted")
    assert (absent["x"], curve["x"][0], curve["x"][-1]) == ([0], 2, 10)


def test_a_recommendation_beyond_all_results_is_called_a_guess(coating):
    assert "Nothing was measured near the recommended cure = 200" in words(headline(coating[0]))


def test_the_drift_of_a_control_is_shown(screen, tmp_path):
    section = control_drift(screen)
    assert "yield of control drifts down" in words(section)
    line, _ = charts(section)[0].figure["data"]
    assert np.polyfit(line["x"], line["y"], 1)[0] == pytest.approx(-6, abs=1)
    assert "yield of control is steady" in words(
        control_drift(Study(api.Campaign.of(examples.screen(tmp_path, 0))))
    )


def test_each_source_is_judged_in_words(tmp_path):
    xs = np.linspace(0, 1, 30)
    for name, sign in (("alike", 1), ("upside", -1)):
        lines = (f"{x},{sign * np.sin(6 * x)}\n" for x in xs)
        (tmp_path / f"{name}.csv").write_text("x,y\n" + "".join(lines))
    campaign = make(tmp_path, BASIC + QUICK + "learn_from: [alike.csv, upside.csv]\n")
    assert words(trust(Study(api.Campaign.of(campaign)))).count("has yet to be tested") == 2
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial({"x": x}, {"y": np.sin(6 * x)}) for x in xs[::3].tolist()])
    text = words(trust(Study(api.Campaign.of(campaign))))
    assert "alike.csv (30 results for y) agrees well" in text
    assert "upside.csv (30 results for y) runs against" in text
