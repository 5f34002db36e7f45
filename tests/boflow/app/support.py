"""The page on loopback, and two ways to use it: a real browser, and forms without any script."""

import os
import shutil
import threading
from contextlib import ExitStack, contextmanager
from html.parser import HTMLParser
from pathlib import Path

import httpx
import pytest

from boflow.app.access import listen
from boflow.app.folder import Folder
from boflow.app.page_request import Site
from boflow.app.server import web_server

WIDTHS = {"laptop": (1280, 800), "tablet": (800, 1100)}
REACTION = """\
# What we vary.
parameters:
  temperature: {low: 20, high: 80, step: 5, unit: °C}   # the bath's limits
  solvent:     {choices: [DMF, THF, water]}
goal: {maximize: yield}
outcomes: {yield: {unit: "%"}}
strategy: {batch_size: 4}
model: {inference: map}
"""


class Served:
    """A folder's page, from a thread of this process."""

    def __init__(self, folder, listening=None):
        self.folder, self._listening = folder, listening
        self._clients = ExitStack()
        self.start()

    def start(self):
        self.site = Site(Folder(self.folder))
        listener, self.address = listen(self.site.folder.path, self._listening)
        self.origin = self.address.origin
        self._server = web_server(self.site, self.address)
        self._thread = threading.Thread(target=self._server.run, args=[[listener]], daemon=True)
        self._thread.start()

    def stop(self):
        self._server.should_exit = True
        self._thread.join()
        self.site.close()

    def close(self):
        """Unlike `stop`, which tabs outlive, this ends the clients too."""
        self._clients.close()
        self.stop()

    def client(self):
        client = httpx.Client(base_url=self.origin, trust_env=False, timeout=300, verify=False)
        return self._clients.enter_context(client)

    def tab(self, path="/"):
        client = self.client()
        client.get(self.address.url())
        return Tab(client).open(path)


class Page(HTMLParser):
    """A page's `text`, its `forms` as a browser would send them, and its `marked` fields."""

    def __init__(self, html):
        super().__init__()
        self.html, self.forms, self.marked, self.tags = html, [], {}, []
        self._words, self._open = [], None
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, pairs):
        attributes = dict(pairs)
        name, value = attributes.get("name"), attributes.get("value", "")
        self.tags.append(tag)
        if tag == "form":
            self.forms.append({"action": attributes.get("action", ""), "fields": {}, "buttons": []})
        if not self.forms:
            return
        fields = self.forms[-1]["fields"]
        for mark in ("aria-invalid", "data-doubt"):
            if mark in attributes:
                self.marked[name] = mark
        if tag == "button":
            self.forms[-1]["buttons"].append(value)
        elif tag == "input" and attributes.get("type") != "file":
            if attributes.get("type") != "checkbox" or "checked" in attributes:
                fields[name] = value
        elif tag in ("select", "textarea"):
            self._open = tag, name
        elif tag == "option" and ("selected" in attributes or self._open[1] not in fields):
            fields[self._open[1]] = value

    def handle_data(self, data):
        if self._open and self._open[0] == "textarea":
            self.forms[-1]["fields"][self._open[1]] = data.removeprefix("\n")
            self._open = None
        self._words.append(data)


class Tab:
    """Opens pages and sends their forms, as a browser without scripts does."""

    def __init__(self, client):
        self.client = client

    def _show(self, response):
        assert response.status_code < 500, response.text
        self.status, self.path, self.page = (
            response.status_code,
            response.url.path,
            Page(response.text),
        )
        while "data-progress" in self.page.html:
            progress = self.page.html.partition('data-progress="')[2].partition('"')[0]
            while not self.client.get(progress).json()["done"]:
                threading.Event().wait(0.05)
            self._show(self.client.get(response.url))
        return self

    def open(self, path):
        return self._show(self.client.get(path, follow_redirects=True))

    @property
    def text(self):
        return self.page.text

    @property
    def fields(self):
        return {k: v for form in self.page.forms for k, v in form["fields"].items()}

    def request(self, button, typed=None):
        """`button` is a button's value, or the end of its form's address."""
        form = next(
            form
            for form in self.page.forms
            if button in form["buttons"] or form["action"].endswith(f"/{button}")
        )
        return form["action"], form["fields"] | (typed or {}) | {"_do": button}

    def send(self, action, fields, **more):
        return self._show(self.client.post(action, data=fields, follow_redirects=True, **more))

    def press(self, button, typed=None):
        return self.send(*self.request(button, typed))

    def upload(self, button, name, content):
        return self.send(*self.request(button), files={"_file": (name, content)})


@contextmanager
def browser_at(url, has_touch=False):
    """A page in Chromium. Its `errors` and `requests` are gathered from every tab."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        context = browser.new_context(viewport={"width": 1280, "height": 800}, has_touch=has_touch)
        context.set_default_timeout(240_000)
        page = context.new_page()
        page.errors, page.requests = errors, requests = [], []
        context.on("console", lambda m: m.type == "error" and errors.append(m.text))
        context.on("weberror", lambda error: errors.append(str(error.error)))
        context.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page


_UNLABELLED = """[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
    .filter(field => !field.labels.length && !field.ariaLabel).map(field => field.name)"""
_SMALL = """[...document.querySelectorAll('button, .button, select, .top a, input:not([type])')]
    .filter(one => one.checkVisibility() && one.offsetHeight < 44).map(one => one.outerHTML)"""


def look(page, name):
    """At both widths the screen fits, and its fields have labels. BOFLOW_PICTURES keeps it."""
    page.wait_for_load_state()
    for device, (width, height) in reversed(WIDTHS.items()):
        page.set_viewport_size({"width": width, "height": height})
        if folder := os.environ.get("BOFLOW_PICTURES"):
            page.wait_for_timeout(300)
            page.screenshot(path=Path(folder, f"{name}-{device}.png"), full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (name, device)
        assert device == "laptop" or page.evaluate(_SMALL) == []
    assert page.evaluate(_UNLABELLED) == []


def press(page, label, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=label, exact=True).last.click()


def paste(field, text):
    field.focus()
    field.evaluate(
        """(field, text) => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text/plain", text);
            field.dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true}));
        }""",
        text,
    )
