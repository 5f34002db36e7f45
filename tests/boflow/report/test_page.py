import math
import random
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

import boflow
from bo_campaign.record.trial import NewTrial
from bo_campaign.tracking.store import connect
from bo_core.records import Estimate
from boflow import api
from boflow.report import render
from boflow.report.plots import value_axis
from boflow.report.trust import verdict
from deployments.servers import LocalServer
from tests.bo_campaign.campaigns import BASIC, make, play

AWKWARD = """\
name: "</title><i>odd</i>"
parameters:
  <b>x</b>: {low: 0, high: 1}
  rate: {low: 0.001, high: 1, log: true, unit: "%{x}"}
  kind: {choices: ["</script><img src=nowhere>", "it's", 7]}
  extra: {low: 1, high: 4, type: int, when: {kind: 7}}
goal: {minimize: "`<u>y</u>`", maximize: z, subject_to: ["z >= 0.1"]}
"""


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    campaign = make(tmp_path_factory.mktemp("report"), AWKWARD)
    with campaign.writing() as ledger:
        for seed in range(3):
            rows = []
            for point in campaign.problem.space.sample_points(8, seed):
                x = point["<b>x</b>"]
                outcomes = {"<u>y</u>": x * x + 0.02 * math.log(point["rate"]), "z": x}
                rows.append(NewTrial(point, outcomes))
            ledger.add_trials(rows)
        ledger.add_trials([NewTrial(point, status="failed", notes="<script>boom()</script>")])
    return campaign, boflow.load(campaign.path).report()


@contextmanager
def visit(url):
    """The page, its console errors, and what it requested."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    errors, requests = [], []
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda m: m.type == "error" and errors.append(f"{m.text} {m.location}"))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page, errors, requests


def test_the_page_works_offline_and_shows_names_as_text(awkward):
    _, path = awkward
    with visit(path.as_uri()) as (page, errors, requests):
        for summary in page.locator("summary").all():
            summary.click()
        page.wait_for_function("() => ![...document.querySelectorAll('.chart')].some(c => !c.data)")
        headings, text = page.locator("h2").all_inner_texts(), page.inner_text("main")
        labels = page.locator(".chart svg text").all_text_contents()
        injected = page.locator("main i, main u, main img, main script, td b").count()
    assert (errors, requests, injected) == ([], [path.as_uri()], 0)
    assert headings == [
        "The answer so far",
        "The operating window",
        "The best trade-offs",
        "Which settings matter",
        "How the campaign has progressed",
        "Do the batches read alike?",
        "Can the model be trusted?",
        "What went wrong",
        "All trials",
    ]
    assert {"<b>x</b>", "<u>y</u>", "rate (%{x})"} <= set(labels)
    assert "<u>y</u> depends most on <b>x</b>" in text
    assert "<script>boom()</script>" in text


def test_the_table_sorts_and_the_sliders_choose_as_the_command_does(awkward):
    campaign, path = awkward
    heights = sorted(trial.outcomes["<u>y</u>"] for trial in campaign.ledger.trials("completed"))
    with visit(path.as_uri()) as (page, errors, _):
        page.get_by_text("Show the table").click()
        table = page.locator("details table").last
        column = table.locator("th").all_inner_texts().index("<u>y</u>")
        for expected in (heights, heights[::-1]):
            table.locator("th button").nth(column).click()
            *cells, failed = table.locator(f"td:nth-child({column + 1})").all_inner_texts()
            assert list(map(float, cells)) == pytest.approx(expected, rel=1e-4) and failed == ""
        picks = []
        for weight in ("1", "4", "0.2"):
            page.locator(".sliders input").first.fill(weight)
            picks.append(api.Campaign.of(campaign).best(weights=f"{weight},1").id)
            assert page.inner_text(".pick").startswith(f"Trial {picks[-1]}:")
    assert errors == [] and len(set(picks)) == 3


def campaign_run(campaign):
    client = connect()
    experiment = client.get_experiment_by_name(campaign.name).experiment_id
    ours = f"tags.`boflow.campaign` = '{campaign.ledger.campaign_id}'"
    (run,) = client.search_runs([experiment], f"{ours} and tags.`boflow.kind` = 'campaign'")
    return run.info


def test_the_page_and_the_table_are_artifacts(awkward):
    artifacts = connect().list_artifacts(campaign_run(awkward[0]).run_id)
    sizes = {artifact.path: artifact.file_size for artifact in artifacts}
    assert sizes["report.html"] == awkward[1].stat().st_size
    assert sizes["trials.csv"] > 0


@pytest.mark.slow
def test_mlflow_shows_names_as_text_and_the_report(awkward):
    run = campaign_run(awkward[0])
    (trial,) = connect().search_runs([run.experiment_id], "tags.`boflow.trial` = '0'")
    with LocalServer("mlflow") as server:
        url = f"{server.wait()}/#/experiments/{run.experiment_id}/runs"
        link = server.link(f"{url}/{trial.info.run_id}?workflowType=machine_learning")
        with visit(link) as (page, errors, _):
            page.get_by_text('"<b>x</b>":').wait_for()
            page.goto(f"{url}/{run.run_id}/artifacts/report.html")
            page.frame_locator(".mlflow-artifact-html-view iframe").locator(
                ".chart svg"
            ).first.wait_for()
    # MLflow's UI probes for features that a plain server lacks, whatever the runs hold.
    probes = ("/users/current", "/assistant/", "/presigned-download-url", "ResizeObserver")
    assert [error for error in errors if not any(probe in error for probe in probes)] == []


def test_it_says_so_when_the_data_are_too_few(tmp_path):
    campaign = make(tmp_path)
    assert "No results yet" in render(api.Campaign.of(campaign))
    with campaign.writing() as ledger:
        play(ledger, 3.0, 1.0)
    assert "Too few results to draw conclusions: there are 2" in render(api.Campaign.of(campaign))


@pytest.mark.parametrize(
    ("goal", "outcome", "words"),
    [
        ("minimize: y", lambda i: 0.0, "do not vary"),
        ("minimize: y", lambda i: 1e30 if i == 5 else i / 10, "1 off the scale"),
        ("target: {y: 3}", float, "Closer to 3 is better"),
        ("minimize: (y - 5)**2", float, "Influence on (y - 5)**2"),
        ("minimize: y, subject_to: [y >= 99]", float, "No trial has met the goal yet"),
    ],
)
def test_odd_results_and_goals_still_give_a_page(tmp_path, goal, outcome, words):
    campaign = make(tmp_path, BASIC.replace("minimize: y", goal))
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial({"x": i / 11}, {"y": outcome(i)}) for i in range(12)])
    assert words in render(api.Campaign.of(campaign))


def test_the_verdict_tells_a_good_model_from_a_bad_one():
    def judge(predict, width):
        guesses = [(y, predict(y)) for y in range(40)]
        return verdict("y", [(None, y, Estimate(g, g - width, g + width)) for y, g in guesses], 10)

    draw = random.Random(0).uniform
    assert judge(lambda y: y + draw(-1, 1), 2).tone == "good"
    assert "surer than it should be" in judge(lambda y: y + draw(-1, 1), 0.3).text
    assert "cannot yet tell" in judge(lambda y: draw(0, 40), 50).text


def test_losses_over_decades_get_a_log_axis():
    assert value_axis("loss", [0.01, 0.02, 0.05, 0.3, 9.0])["type"] == "log"
    assert "type" not in value_axis("yield", [1.0, 40.0, 60.0, 99.0])


def test_the_page_never_replaces_another_kind_of_file(tmp_path):
    campaign = make(tmp_path)
    with pytest.raises(boflow.InputError, match=r"\.html"):
        boflow.load(campaign.path).report(campaign.path)
    assert campaign.path.read_text() == BASIC
