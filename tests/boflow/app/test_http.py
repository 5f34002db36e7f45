"""The JSON interface, and `boflow.connect`, against a real server on loopback."""

import json
import math
import pickle
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.util import find_spec
from itertools import count

import httpx
import pytest

import boflow
from bo_campaign.access.tokens import Tokens
from bo_campaign.campaign import Campaign
from bo_campaign.folder import turn
from bo_campaign.system.home import home
from bo_core.errors import InputError
from boflow.app.access import Listening
from boflow.app.http import guard
from boflow.client import CampaignClient
from boflow.remote import RemoteCampaign
from tests.bo_campaign.campaigns import BASIC, make, propose
from tests.bo_campaign.lab.support import Lab
from tests.boflow.app.support import Served
from tests.docs_runner import run_page
from tests.flows.support import BOFLOW, wait_for

SOBOL = BASIC + "strategy: {name: sobol}\nmodel: {inference: map}\n"
NAMES = (f"c{number}" for number in count())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for all tests, since its model's process takes seconds to start. MLflow is left out."""
    folder = tmp_path_factory.mktemp("http")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bo_campaign.tracking.Mirror.start", lambda _: None)
        patch.setattr("boflow.app.http.campaigns.LOOK_SECONDS", 0.05)
        with closing(Served(folder)) as served:
            served.token = Tokens(folder).issue("robot")
            yield served


class Remote:
    """A new campaign on the server, with two trials out if it is `planned`."""

    def __init__(self, server, text=SOBOL, planned=False):
        self.server, name = server, next(NAMES)
        self.campaign = make(server.folder, text, f"{name}.yaml")
        self.ledger, self.http = self.campaign.ledger, server.client()
        self.url = f"{server.origin}/api/v1/campaigns/{name}"
        if planned:
            with self.campaign.writing() as ledger:
                propose(ledger, 0.1, 0.2)

    def post(self, path, key=None, token=None, **body):
        headers = {"Authorization": f"Bearer {token or self.server.token}"}
        headers |= {"Idempotency-Key": key} if key else {}
        content = body.get("content") or json.dumps(body)
        return self.http.post(f"{self.url}/{path}", content=content, headers=headers)

    def connect(self, **options):
        return boflow.connect(self.url, self.server.token, **options)


def test_only_a_good_token_of_this_folder_gets_in(server, tmp_path):
    remote, here = Remote(server, planned=True), Lab(server.folder, None)
    command = lambda *words: subprocess.run(  # noqa: E731
        [BOFLOW, "token", *words], check=True, capture_output=True, text=True
    ).stdout.strip()
    ann, elsewhere = command("ann", "--folder", here.folder), Tokens(tmp_path).issue("ann")
    assert remote.post("trials/0/tell", token=ann, outcomes=1).status_code == 200
    kept = [
        path for place in (home(), server.folder) for path in place.rglob("*") if path.is_file()
    ]
    assert not any(ann in f"{path}" or ann.encode() in path.read_bytes() for path in kept)
    command("ann", "--folder", here.folder, "--revoke")
    for token in (ann, elsewhere, "guess"):
        refused = remote.post("trials/1/tell", token=token, outcomes=1)
        assert (refused.status_code, refused.json()["field"]) == (401, "Authorization")
    assert server.tab().client.get(f"{remote.url}/trials").status_code == 401  # A cookie is none.
    assert remote.ledger.trial(1).is_open and remote.ledger.operations()[0].who == "ann"
    assert remote.http.get("/", headers={"Authorization": f"Bearer {server.token}"}).is_error


@pytest.mark.parametrize(
    ("path", "body", "status", "field"),
    [
        ("ask", {"n": 0}, 422, "n"),
        ("ask", {"lease": "soon"}, 422, "lease"),
        ("ask", {"count": 2}, 422, "count"),
        ("ask", {"at": {"x": 7}}, 422, "at.x"),
        ("trials/0/tell", {"outcomes": {"y": "high"}}, 422, "outcomes.y"),
        ("trials/0/tell", {"outcomes": {"y": [1]}}, 422, "outcomes.y"),
        ("trials/0/tell", {"outcomes": 1, "status": "fine"}, 422, "status"),
        ("trials/0/steps", {"outcomes": {"y": 1}}, 422, "step"),
        ("trials/0/steps", {"step": 1, "outcomes": {"z": 1}}, 422, "outcomes"),
        ("trials/9/tell", {"outcomes": 1}, 404, "trial"),
        ("trials/one/tell", {"outcomes": 1}, 422, "trial"),
        ("../nothing/ask", {}, 404, "name"),
        ("ask", {"content": "{"}, 400, None),
        ("ask", {"content": "[" * 100_000}, 400, None),
        ("ask", {"content": " " * (guard.MAX_BODY_BYTES + 1)}, 413, None),
        ("predict", {"settings": [{"x": 0.5}]}, 409, None),
    ],
)
def test_a_refusal_is_json_with_the_field_at_fault(server, path, body, status, field):
    remote = Remote(server, planned=True)
    before, answer = remote.ledger.trials(), remote.post(path, **body)
    assert (answer.status_code, answer.json()["field"]) == (status, field), answer.text
    assert answer.json()["error"] and remote.ledger.trials() == before


@pytest.mark.parametrize("odd", [1e308, math.nan, 10**400, True, "", "\ud800", "<", None, [], {}])
def test_no_odd_value_under_a_known_name_is_a_server_error(server, odd):
    remote = Remote(server, SOBOL + "records: [lot]\nearly_stopping: {max_step: 4}\n", planned=True)
    calls = [
        ("trials/0/steps", {"step": 1, "outcomes": {"y": odd}}),
        ("trials/0/tell", {}),
        ("trials/1/tell", {"outcomes": 1, "params": {"x": odd}}),
        ("trials/1/tell", {"outcomes": {"y": odd, "y_sem": odd}, "records": {"lot": odd}}),
        ("trials/1/tell", {"outcomes": odd, "notes": odd, "status": odd}),
        *(("trials/1/amend", {"values": {name: odd}}) for name in ("x", "y", "status", "notes")),
        ("exclude", {"trials": [0], "reason": odd}),
        ("add", {"recipes": [{"x": odd}]}),
        ("ask", {"at": {"x": odd}}),
        ("predict", {"settings": [{"x": odd}]}),
    ]
    for path, body in calls:
        assert remote.post(path, **body).status_code < 500, (path, body)
    with remote.connect() as campaign:
        assert campaign.log() and len(campaign.trials()) >= 2


def test_another_value_conflicts_and_a_likely_slip_is_doubted(server):
    remote = Remote(server, BASIC + "outcomes: {y: {unit: '%'}}\n", planned=True)
    told = remote.post("trials/0/tell", outcomes={"y": 734}).json()
    assert (told["status"], told["outcomes"]) == ("completed", {"y": 734}) and told["doubts"]
    assert remote.post("trials/0/tell", outcomes={"y": 734}).status_code == 200
    assert remote.post("trials/0/tell", outcomes={"y": 73.4}).status_code == 409


def test_too_many_requests_are_told_to_wait(server, monkeypatch):
    monkeypatch.setattr(guard, "BURST", 2)
    monkeypatch.setattr(guard, "REQUESTS_PER_SECOND", 0)
    remote, token = Remote(server, planned=True), Tokens(server.folder).issue("hasty")
    answers = [remote.post("trials/0/tell", token=token, outcomes=1) for _ in range(3)]
    assert [answer.status_code for answer in answers] == [200, 200, 429]
    assert answers[-1].headers["retry-after"] == "1"


def test_a_repeated_key_gets_the_first_answer_also_at_once_and_after_a_restart(server):
    remote = Remote(server)
    with ThreadPoolExecutor(4) as threads:
        first, *others = threads.map(lambda _: remote.post("ask", "a", n=2).json(), range(4))
    assert others == [first] * 3 and len(first) == len(remote.ledger.trials()) == 2
    told = remote.post("trials/0/tell", "b", outcomes=1).json()
    remote.campaign.amend(0, {"y": 2})
    server.stop()
    server.start()
    assert remote.post("ask", "a", n=2).json() == first
    assert remote.post("trials/0/tell", "b", outcomes=1).json() == told
    assert remote.post("trials/1/tell", "b", outcomes=1).json()["field"] == "Idempotency-Key"
    assert [trial.outcomes for trial in remote.ledger.trials()] == [{"y": 2}, {}]
    another = Tokens(server.folder).issue("another")
    assert remote.post("ask", "a", another, n=2).json()[0]["id"] == 2


def test_waiting_asks_are_chosen_together_and_no_tell_waits_for_them(server):
    remote = Remote(server, SOBOL + "budget: {trials: 60}\n", planned=True)
    with ThreadPoolExecutor(50) as threads:
        with turn(remote.campaign, "choice"):  # The first choice takes as long as this block.
            asks = [threads.submit(remote.post, "ask", n=1) for _ in range(50)]
            time.sleep(1)
            assert remote.post("trials/0/tell", outcomes=1).status_code == 200
            assert remote.post("trials/1/steps", step=1, outcomes=1).json() == {"go_on": True}
            assert not any(ask.done() for ask in asks)
        ids = [trial["id"] for ask in asks for trial in ask.result().json()]
    assert sorted(ids) == list(range(2, 52)) and len(remote.ledger.batches()) < 10
    assert [len(remote.post("ask", n=20).json()) for _ in range(2)] == [8, 0]


def test_the_server_ends_a_lease_and_still_takes_the_late_result(server):
    remote = Remote(server)
    with remote.connect() as campaign:
        (short,), (long,) = campaign.ask(lease=0.2), campaign.ask(lease=3600)
        wait_for(lambda: remote.ledger.trial(short.id).status == "lost", seconds=30)
        campaign.tell(short.id, 3)
    late = remote.ledger.trial(short.id)
    assert (late.status, late.outcomes, late.error) == ("completed", {"y": 3}, "")
    assert remote.ledger.trial(long.id).is_open


def test_connect_has_the_calls_of_load_and_they_answer_alike(server, tmp_path):
    public = lambda kind: {name for name in vars(kind) if not name.startswith("_")}  # noqa: E731
    assert public(RemoteCampaign) >= public(CampaignClient)
    remote = Remote(server, SOBOL.replace("minimize: y", "minimize: y, subject_to: ['y <= 0.3']"))
    near = boflow.load(remote.campaign.path)
    with pickle.loads(pickle.dumps(remote.connect())) as far:
        far.optimize(lambda params: (params["x"] - 0.3) ** 2, trials=12)
        far.amend(3, {"notes": "odd"}, "it smelt")
        far.exclude(4, reason="spilt")
        assert far.undo() == "exclude trial 4 (spilt)"
        assert [trial.params for trial in far.add({"x": 0.5}, times=2)] == [{"x": 0.5}] * 2
        assert [trial.params for trial in far.confirm(1)] == [near.best()["params"]]
        assert far.trials().equals(near.trials()) and len(near.trials()) == 15
        assert far.predict([{"x": 0.4}]).equals(near.predict([{"x": 0.4}]))
        for call in ("best", "log", "window"):
            assert getattr(far, call)() == json.loads(json.dumps(getattr(near, call)()))
        assert (far.name, far.status()["trials"]) == (near.name, near.status()["trials"])
        assert "The answer so far" in far.report(tmp_path / "r.html").read_text("utf-8")
        with pytest.raises(InputError) as refusal:
            far.tell(12, {"y": "high"})
    assert refusal.value.path == ("outcomes", "y")


def test_the_client_outlasts_dropped_answers_and_a_restart(server, monkeypatch):
    remote, send, calls = Remote(server), httpx.Client.send, count()

    def drop_every_other(client, request, **options):
        response = send(client, request, **options)
        if next(calls) % 2 == 0:
            raise httpx.ReadError("dropped")
        return response

    with remote.connect() as campaign, monkeypatch.context() as patch:
        patch.setattr(httpx.Client, "send", drop_every_other)
        (trial,) = campaign.ask()
        server.stop()
        with (
            pytest.raises(boflow.CampaignError, match="no answer"),
            remote.connect(patience=0) as c,
        ):
            c.status()
        restart = threading.Timer(0.3, server.start)
        restart.start()
        campaign.tell(trial.id, 1)
        campaign.undo()
        restart.join()
    assert [operation.kind for operation in remote.ledger.operations()] == ["tell", "undo"]
    assert len(remote.ledger.trials()) == 1


def test_no_objective_is_run_and_no_secret_of_the_file_is_given_out(server):
    secret, ran = "made-up-9f3K1x77Qz", server.folder / "ran"
    objective = {"command": ["touch", str(ran), "{x}"], "env": {"HF_TOKEN": secret}}
    remote = Remote(server, f"{SOBOL}objective: {json.dumps(objective)}\n", planned=True)
    remote.campaign.path.write_text(remote.campaign.document.text.replace(secret, f"{secret}2"))
    with remote.connect() as campaign:
        campaign.tell(0, 1)
        shown = json.dumps([campaign.best(), campaign.log()])
    assert "HF_TOKEN" in shown and secret not in shown and not ran.exists()


def test_the_description_is_whole_and_loads_nothing(server):
    client = server.client()
    description = client.get("/api/v1/openapi.json")
    paths = description.json()["paths"]
    assert {"post"} == paths["/campaigns/{name}/trials/{trial}/steps"].keys()
    assert "Idempotency-Key".lower() in json.dumps(paths["/campaigns/{name}/ask"])
    assert "http:" not in description.text and "https:" not in description.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="it needs openssl")
def test_another_address_needs_a_certificate_which_the_client_checks(tmp_path, no_mirror):
    with pytest.raises(InputError, match="needs --certfile"):
        Listening(host="0.0.0.0")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=lab -addext"
    files = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    with pytest.raises(InputError, match="cannot be used"):
        Listening(certfile=key, keyfile=cert)
    make(tmp_path)
    token = Tokens(tmp_path).issue("laptop")
    with closing(Served(tmp_path, Listening(certfile=cert, keyfile=key))) as served:
        assert served.origin.startswith("https://") and "c.yaml" in served.tab().page.html
        with boflow.connect(served.origin, token, cafile=cert) as campaign:
            assert campaign.log() == []
        with pytest.raises(boflow.CampaignError, match="not trusted"):
            boflow.connect(served.origin, token)


@pytest.mark.skipif(not all(map(shutil.which, ("curl", "node", "bash"))), reason="it needs them")
def test_the_manuals_examples_run(server, monkeypatch):
    monkeypatch.setenv("URL", f"{server.origin}/api/v1/campaigns/tuning")
    monkeypatch.setenv("TOKEN", server.token)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    *_, (_, log) = run_page("http.md", server.folder)
    trials = Campaign(server.folder / "tuning.yaml").ledger.trials()
    assert [trial.is_result for trial in trials] == [True] * 5 and trials[0].steps == 1
    assert "robot" in log and "loss = 0.42" in log


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("schemathesis"), reason="schemathesis is not installed")
def test_schemathesis_finds_no_server_error(server, tmp_path):
    remote = Remote(server, SOBOL + "budget: {trials: 300}\nearly_stopping: {max_step: 9}\n")
    with remote.connect() as campaign:
        for trial in campaign.ask(30)[15:]:
            campaign.tell(trial.id, trial.params["x"])
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.name" = "{campaign.name}"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    options = ["--checks", f"{checks}response_schema_conformance,ignored_auth", "--seed", "0"]
    options += ["-n", "20", "--request-timeout", "120"]
    options += ["-H", f"Authorization: Bearer {server.token}", "--suppress-health-check", "all"]
    program = [sys.executable, "-c", "from schemathesis.cli import schemathesis as s; s()"]
    command = [*program, "run", f"{server.origin}/api/v1/openapi.json", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(done.stdout[-6000:])
    assert done.returncode == 0
