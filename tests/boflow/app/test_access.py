"""Who is let in, what is read, and what users' text can do."""

import socket
import sys

import pytest

from bo_campaign.access.secret import home_secret
from bo_campaign.campaign import Campaign
from bo_core.errors import InputError
from boflow.app import form
from boflow.app.access import MAX_FORM_BYTES, MAX_UPLOAD_BYTES, Listening, listen
from tests.bo_campaign.campaigns import BASIC, make, propose
from tests.boflow.app.support import REACTION


def test_only_the_token_lets_a_browser_in(served, reaction):
    stranger, link = served.client(), served.address.url()
    token = link.partition("token=")[2]
    for path in ("/", "/c/r.yaml", "/c/r.yaml/sheet.csv", "/?token=", f"/?token={token[:-1]}é"):
        answer = stranger.get(path)
        assert answer.status_code == 403 and "r.yaml" not in answer.text
    assert stranger.post("/draft", params={"token": token}).status_code == 403
    welcome = stranger.get(link)
    assert (welcome.status_code, welcome.headers["location"]) == (303, "/")
    assert {"HttpOnly", "SameSite=strict"} <= set(welcome.headers["set-cookie"].split("; "))
    page = stranger.get("/")
    assert "r.yaml" in page.text and token not in page.text
    assert served.client().get(link).status_code == 403, "the token lets one browser in"
    assert token not in welcome.headers["set-cookie"]
    assert "unsafe" not in page.headers["content-security-policy"]
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]


def test_another_sites_page_and_another_host_name_are_refused(served, reaction):
    reaction.tell(0, 10)
    tab, port = served.tab("/c/r.yaml"), served.address.port
    action, fields = tab.press("undo").request("yes")
    for headers in (
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": f"lab.example:{port}"},
        {"Host": f"lab.example:{port}", "Origin": f"http://lab.example:{port}"},
    ):
        assert tab.client.post(action, data=fields, headers=headers).status_code == 403
        assert tab.client.get(served.address.url(), headers=headers).status_code == 403
    assert reaction.ledger.trial(0).status == "completed"
    own = {"Origin": served.origin, "Sec-Fetch-Site": "same-origin"}
    assert tab.client.post(action, data=fields, headers=own).status_code == 303
    assert reaction.ledger.trial(0).status == "pending"


def test_the_address_outlasts_a_restart_and_a_taken_port_is_explained(served):
    tab, before, unused = served.tab(), served.address, served.address.url()
    with pytest.raises(InputError, match="is taken"):
        listen(served.folder, Listening(before.port))
    served.stop()
    served.start()
    assert served.address.port == before.port and tab.open("/").status == 200
    assert served.client().get(unused).status_code == 403
    assert not any(home_secret().encode() in p.read_bytes() for p in served.folder.rglob("*.*"))


@pytest.mark.parametrize(
    "header, status",
    [
        (f"Content-Type: multipart/form-data\r\nContent-Length: {MAX_UPLOAD_BYTES + 1}", 413),
        (f"Content-Length: {MAX_FORM_BYTES + 1}", 413),
        ("Transfer-Encoding: chunked", 411),
    ],
)
def test_too_much_is_refused_before_any_of_it_is_sent(served, header, status):
    address, ((name, cookie),) = served.address, served.tab().client.cookies.items()
    with socket.create_connection(("127.0.0.1", address.port), timeout=60) as connection:
        connection.sendall(
            f"POST /upload HTTP/1.1\r\nHost: 127.0.0.1:{address.port}\r\n{header}\r\n"
            f"Cookie: {name}={cookie}\r\n\r\n".encode()
        )
        assert connection.recv(12).decode() == f"HTTP/1.1 {status}"


def test_an_upload_is_a_table_under_its_bare_name(served):
    tab = served.tab()
    assert "is not a table" in tab.upload("upload", "c.yaml", BASIC.encode()).text
    assert "is not a table" in tab.open("/new").upload("table", "kernel.py", b"1").text
    tab.open("/new").upload("table", "../..\\old.csv", b"x,y\n1,2\n")
    tab.upload("table", "old.csv", b"x,y\n3,4\n")
    assert served.site.folder.tables() == ["old (2).csv", "old.csv"]
    assert [path.name for path in served.folder.parent.iterdir()] == ["lab"]
    assert served.site.folder.campaigns() == []


@pytest.fixture
def outside(served):
    """A table and a campaign beside the folder."""
    (served.folder.parent / "far.csv").write_text("solvent,smiles,yield\nDMF,C,hush-hush\n")
    return make(served.folder.parent, REACTION, "far.yaml")


@pytest.mark.parametrize("field", ["learn:{}", "smiles_table", "descriptors", "properties"])
def test_a_path_typed_into_the_form_stays_in_the_folder(served, reaction, outside, field):
    for path in ("../far.csv", str(served.folder.parent / "far.csv"), "~/far.csv"):
        row = form.row_of("p", "solvent")
        typed = {field.format(path): "on"} if "{" in field else {f"{row}.{field}": path}
        tab = served.tab("/c/r.yaml/setup").press("review", typed)
        assert "far.csv lies outside the folder" in tab.text and "hush" not in tab.text
        tab.press("discard")


@pytest.mark.skipif(sys.platform == "win32", reason="making a link needs a privilege there")
def test_links_do_not_lead_out_of_the_folder(served, outside):
    folder, beside = served.folder, served.folder.parent
    (folder / "linked.yaml").symlink_to(outside.path)
    (folder / "linked.csv").symlink_to(beside / "far.csv")
    (folder / "source.yaml").write_text(REACTION + "learn_from: linked.csv", encoding="utf-8")
    make(folder, REACTION, "state.yaml")
    (folder / "state.boflow").symlink_to(beside)
    (folder / ".boflow-app").symlink_to(beside)
    tab = served.tab()
    assert "linked.yaml" not in tab.page.html and served.site.folder.tables() == []
    assert tab.text.count("lies outside the folder") == 2
    for path in ("/c/linked.yaml", "/c/..%2Ffar.yaml", "/static/..%2Fserver.py"):
        assert tab.open(path).status == 404
    tab.open("/").upload("upload", "t.csv", b"x,y\n1,2\n")
    tab.client.post("/draft", data={"key": "new", "fields": '{"name": "x"}'})
    assert sorted(path.name for path in beside.iterdir()) == ["far.csv", "far.yaml", "lab"]


def test_a_script_is_never_run_and_is_shown_as_its_links(served):
    (served.folder / "f.py").write_text("open(__file__ + '.ran', 'w')")
    (served.folder / "base.yaml").write_text("lr: 0.1")
    campaign = make(served.folder, BASIC + "objective: {python: 'f.py:f'}", "tune.yaml")
    tab = served.tab()
    assert "Script, new" in tab.text and "base" not in tab.text
    for path in ("", "/trials", "/setup", "/report"):
        assert "MLflow" in tab.open(f"/c/tune.yaml{path}").text and not tab.page.forms
    assert "Prefect" in tab.send("/c/tune.yaml/next", {"_batches": "0"}).text
    assert not campaign.state.exists() and not (served.folder / "f.py.ran").exists()


def test_users_text_stays_text(served):
    odd = "<i>\"'&{{7*7}}"
    name = "a b#%é&'.yaml"
    text = REACTION.replace("solvent", f"'{odd.replace(chr(39), chr(39) * 2)}'")
    text = text.replace("water", '"</select><i>"') + 'name: "</title><i>"\n'
    with make(served.folder, text, name).writing() as ledger:
        propose(ledger, {"temperature": 20, odd: "</select><i>"})
    url = "/c/a%20b%23%25%C3%A9%26%27.yaml"
    tab = served.tab()
    assert f'href="{url}"' in tab.page.html
    tab.open(url).press("check", {"0:yield": "a<i>"})
    assert "'a<i>' is not a number" in tab.text and "i" not in tab.page.tags
    tab.press("check", {"0:yield": "5", "0:notes": f"={odd}"}).press("record")
    assert Campaign(served.folder / name).ledger.trial(0).notes == f"={odd}"
    for path in ("/", url, f"{url}/trials", f"{url}/trials/0", f"{url}/predict", f"{url}/setup"):
        assert "i" not in tab.open(path).page.tags and "&lt;i&gt;" in tab.page.html
    assert "i" not in tab.press("review", {"replicates": "2"}).page.tags and odd in tab.text
    assert "'=<i>" in tab.client.get(f"{url}/trials.csv").text
