"""A batch's artifact, read by an independent Markdown parser."""

from markdown_it import MarkdownIt

from bo_campaign.system.addresses import mlflow_page, note_view
from bo_core.records import Batch, Proposal
from tasks import trials as tasks
from tests.objectives.support import write_campaign

MARKUP = ["a|b", "**c** `d`", "[e](f) <img src=g>", "h\\", "&amp; ~~i~~"]


def markdown(folder, choices):
    parameters = {"k_|_<b>": {"choices": MARKUP}}
    campaign = write_campaign(folder, {"command": ["true"]}, parameters=parameters)
    with campaign.writing() as ledger:
        trials = ledger.add_batch(Batch([Proposal({"k_|_<b>": one}, "") for one in choices]))
    return tasks.batch_markdown(campaign, trials, "http://127.0.0.1:1/a (b)/#/c?d=e")


def test_users_text_stays_text(tmp_path):
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    link, *cells = [t.children for t in tokens.parse(markdown(tmp_path, MARKUP)) if t.children]
    assert link[0].attrs["href"] == "http://127.0.0.1:1/a%20%28b%29/#/c?d=e"
    assert {part.type for cell in cells for part in cell} == {"text"}
    texts = ["".join(part.content for part in cell) for cell in cells]
    assert texts[:5] == ["trial", "status", "k_|_<b>", "y", "error"]
    assert texts[7::3] == MARKUP


def test_a_large_batch_is_cut_and_says_so(tmp_path):
    text = markdown(tmp_path, MARKUP * 50)
    assert text.count("| pending |") == 200
    assert text.endswith("the first 200 of 250 trials.")


def test_the_link_to_mlflow_holds_no_password_and_keeps_its_port(monkeypatch, tmp_path):
    assert mlflow_page(tmp_path) == mlflow_page(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "https://me:secret@localhost:5000/mlflow/")
    note_view(tmp_path, "3", "best")
    assert mlflow_page(tmp_path).startswith("https://localhost:5000/mlflow/#/experiments/3/runs?")
