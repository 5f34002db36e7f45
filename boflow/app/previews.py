"""Changes are shown before they are recorded, and only what was shown is recorded."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.values import Changes, Finding, Outdated, TableError
from boflow.app.page_request import PageRequest

_CHANGED = (
    "Nothing was recorded yet: the entries or the campaign have changed since the preview. "
    "Here it is again."
)


@dataclass
class Preview:
    """The `changes`, or else the `faults` of cells or the `error` that refuses them."""

    changes: Changes | None = None
    faults: Sequence[Finding] = ()
    error: str = ""
    is_recorded: bool = False

    @property
    def findings(self) -> Sequence[Finding]:
        return self.faults if self.changes is None else self.changes.doubts

    @property
    def warnings(self) -> list[str]:
        """Those that are not marked at a cell."""
        marked = set(map(str, self.findings))
        warnings = [] if self.changes is None else self.changes.warnings
        return [text for text in warnings if text not in marked]

    @property
    def has_conflict(self) -> bool:
        return any(fault.kind == "conflict" for fault in self.faults)

    @property
    def fingerprint(self) -> str:
        """Differs if the changes do, or the state of a trial that they start from."""
        if not self.changes:
            return ""
        before = [change.before.change for change in self.changes.changes]
        return hashlib.sha256(ascii([before, self.changes.describe()]).encode()).hexdigest()


def look_at(work_out: Callable[[], Changes]) -> Preview:
    try:
        return Preview(work_out())
    except TableError as error:
        return Preview(faults=error.faults)
    except InputError as error:
        return Preview(error=str(error))


def preview_or_record(
    visit: PageRequest, campaign: Campaign, work_out: Callable[[], Changes]
) -> Preview:
    """Record the changes if the user has asked for that, having seen just these."""
    preview = look_at(work_out)
    if visit.action != "record":
        return preview
    if preview.changes and preview.fingerprint == visit.posted.get("_shown"):
        try:
            return Preview(campaign.apply(preview.changes), is_recorded=True)
        except Outdated:
            preview = look_at(work_out)
        except InputError as error:
            return Preview(error=str(error))
    visit.say("caution", _CHANGED)
    return preview
