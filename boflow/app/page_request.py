"""One request as a page sees it, and what all requests share."""

from __future__ import annotations

import asyncio
import hashlib
import json
import re
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.datastructures import FormData, UploadFile

from bo_core.errors import InputError
from bo_core.records import as_scalar, as_typed
from boflow.api import Campaign
from boflow.api.values import counted, show, show_estimate, text_of
from boflow.app import phrases
from boflow.app.access import MAX_FORM_BYTES, MAX_UPLOAD_BYTES
from boflow.app.drafts import Drafts, Entries
from boflow.app.folder import TABLE_SUFFIXES, Folder, version
from boflow.app.jobs import Jobs

REMEMBERED = 200
MAX_FIELDS = 200_000


@dataclass(frozen=True)
class Notice:
    """`tone` is good, caution, bad or plain."""

    tone: str
    text: str


def campaign_url(name: str) -> str:
    return f"/c/{quote(name, safe='')}"


class Site:
    """The folder with its drafts and jobs, and the templates."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.drafts, self.jobs = folder, Drafts(folder), Jobs()
        self.on_close: list[Callable[[], None]] = []
        self.notices: dict[str, list[Notice]] = {}
        self.answered: dict[str, str] = {}
        """Where each of the last forms that took effect led, by a digest of its fields."""
        self.turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._templates = Environment(
            loader=PackageLoader("boflow.app"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
            undefined=StrictUndefined,
        )
        self._templates.filters.update(
            show=show,
            counted=counted,
            estimate=show_estimate,
            options=lambda values: [(text, text) for text in map(cell_text, values)],
            prefixed=lambda names, prefix: [prefix + name for name in names],
            action=phrases.action,
            group=phrases.group,
            rephrased=lambda text: phrases.plain(text, folder.path),
            plain=lambda text: phrases.sentence(phrases.plain(text, folder.path)),
        )
        self._templates.globals.update(
            campaign_url=campaign_url,
            nonce=partial(secrets.token_hex, 8),
            upload_limit=MAX_UPLOAD_BYTES,
            table_suffixes=",".join(TABLE_SUFFIXES),
        )

    def render(self, template: str, status: int = 200, **values: Any) -> Response:
        values = {"notices": [], "campaign": None, "folder": None, **values}
        return HTMLResponse(self._templates.get_template(template).render(values), status)

    def refuse(self, status: int, text: str) -> Response:
        return self.render("refusal.html", status, text=text, code=status)

    def close(self) -> None:
        for close in self.on_close:
            close()
        self.jobs.close()
        self.folder.close()


@dataclass
class PageRequest:
    """`form` is empty unless one was sent. Its fields that start with _ are not the user's text."""

    site: Site
    http: Request
    form: FormData
    notices: list[Notice] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.folder = self.site.folder
        # Of a tick box and the empty field before it, the last counts.
        self.posted = {
            name: value.replace("\r\n", "\n")
            for name, value in self.form.multi_items()
            if isinstance(value, str)
        }
        self.action = self.posted.get("_do", "")
        self.name = self.http.path_params.get("name", "")
        self.url, self.here = campaign_url(self.name), quote(self.http.scope["path"])
        self.notices += self.site.notices.pop(self.http.query_params.get("said", ""), [])
        self.receipt = ""

    @property
    def is_post(self) -> bool:
        return self.http.method == "POST"

    @cached_property
    def _seen(self) -> dict[str, str]:
        with suppress(ValueError, TypeError):
            return dict(json.loads(self.posted.get("_seen", "{}")))
        return {}

    @property
    def typed(self) -> dict[str, str]:
        """The fields of the form that differ from the record as the form showed it."""
        fields = ((name, text) for name, text in self.posted.items() if not name.startswith("_"))
        return {name: text for name, text in fields if text != self._seen.get(name, "")}

    def campaign(self) -> Campaign:
        return self.folder.campaign(self.name)

    def say(self, tone: str, text: object) -> None:
        self.notices.append(Notice(tone, str(text)))

    def entries(self, key: str, recorded: Mapping[str, str] | None = None) -> Entries:
        """The form that was sent, which joins its draft, or else the draft."""
        today = dict(recorded or {})
        if "_seen" in self.posted:
            typed, seen = self.typed, self._seen
            with suppress(OSError):  # The form still holds it.
                self.site.drafts.update(key, typed)
        else:
            typed, seen = self.site.drafts.read(key), today
        typed = {name: text for name, text in typed.items() if text != today.get(name)}
        overtaken = [name for name in typed if seen.get(name, "") != today.get(name, "")]
        return Entries(key, today, typed, overtaken)

    def type_in(self, entries: Entries, fields: Mapping[str, str]) -> None:
        """Fill fields in on the user's behalf."""
        entries.typed |= fields
        self.site.drafts.update(entries.key, fields)

    def received(self) -> str:
        """The key to the table that came with the form."""
        file = self.form.get("_file")
        if not isinstance(file, UploadFile) or not file.filename:
            raise InputError("Choose a file first.")
        return self.folder.receive(file.filename, file.file)

    def page(self, template: str, campaign: Campaign | None = None, **values: Any) -> Response:
        return self.site.render(
            template,
            notices=self.notices,
            folder=self.folder.path,
            campaign=campaign,
            url=self.url,
            here=self.here,
            version=state_of(campaign) if campaign else "",
            **values,
        )

    def go(self, url: str) -> Response:
        """On to another page, which shows this request's notices."""
        if self.notices:
            key = secrets.token_hex(4)
            _remember(self.site.notices, key, self.notices)
            url += f"?said={key}"
        return RedirectResponse(url, 303)

    def done(self, url: str, text: str = "", entries: Entries | None = None) -> Response:
        """The form has taken effect. If it comes again, by a double click, it only leads here."""
        if entries:
            self.site.drafts.forget(entries)
        if text:
            self.notices.insert(0, Notice("good", text))
        response = self.go(url)
        _remember(self.site.answered, self.receipt, response.headers["location"])
        return response


class Answered(Exception):
    """Raised on the way to a page, to give the `response` in its place."""

    def __init__(self, response: Response) -> None:
        self.response = response


async def _page_request(request: Request) -> AsyncIterator[PageRequest]:
    """Forms to one address take turns, and one that has taken effect does not act again."""
    site, path = request.app.state.site, request.url.path
    limits = {"max_files": 1, "max_fields": MAX_FIELDS, "max_part_size": MAX_FORM_BYTES}
    async with request.form(**limits) as form, AsyncExitStack() as turn:
        page = request.state.page_request = PageRequest(site, request, form)
        if page.is_post:
            page.receipt = hashlib.sha256(json.dumps([path, page.posted]).encode()).hexdigest()
            await turn.enter_async_context(site.turns[path])
            if page.receipt in site.answered:
                raise Answered(RedirectResponse(site.answered[page.receipt], 303))
        yield page


ThisRequest = Annotated[PageRequest, Depends(_page_request)]


def draft_key(campaign: Campaign, form: str) -> str:
    """A draft by trial numbers must not pass to a later campaign under the same file name."""
    began = [time for time in [campaign.began()] if time]
    return f"{campaign.path.name}/{form}/{began}"


def cell_text(value: Any) -> str:
    """A setting or a result as a one-line field holds it, and as a sheet's reader takes it."""
    return re.sub(r"[\r\n]+", " ", text_of(as_typed(as_scalar(value))))


def state_of(campaign: Campaign) -> str:
    """Changes with the campaign's file and with its record."""
    return f"{version(campaign.path)}-{campaign.cursor()}"


def _remember(memory: dict[str, Any], key: str, value: Any) -> None:
    memory[key] = value
    for old in list(memory)[:-REMEMBERED]:
        memory.pop(old, None)
