"""The cells of the batch's grid, named `TRIAL:COLUMN`, and their draft."""

from __future__ import annotations

from contextlib import suppress

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.values import Changes, Layout, Trial
from boflow.app.page_request import PageRequest, cell_text, draft_key


def cells_of(layout: Layout, trial: Trial) -> dict[str, str]:
    """What is on record of a trial, as the texts of one-line fields."""
    values = {**layout.known_settings(trial), **trial.outcomes, **trial.records}
    values |= {layout.notes: trial.notes, layout.status: trial.status}
    return {name: cell_text(value) for name, value in values.items()}


def trial_of(field: str) -> int:
    """It is -1 for a field that is no cell."""
    text = field.partition(":")[0]
    return int(text) if text.isdecimal() and len(text) < 10 else -1


def unrecorded(request: PageRequest, campaign: Campaign) -> dict[str, str]:
    """The draft, which loses the cells that have since been recorded in some other way."""
    key = draft_key(campaign, "batch")
    draft, ended = request.site.drafts.read(key), set()
    if draft:
        ended = {trial.id for trial in campaign.trials() if not trial.is_open}
    for trial_id in ended.intersection(map(trial_of, draft)):
        fields = [field for field in draft if trial_of(field) == trial_id]
        with suppress(InputError):  # One that differs from the record stays, to be seen.
            typed = {field.partition(":")[2]: draft[field] for field in fields}
            if not campaign.plan_cells({trial_id: typed}):
                request.site.drafts.update(key, dict.fromkeys(fields))
    return request.site.drafts.read(key)


def forget_typed(request: PageRequest, campaign: Campaign, changes: Changes) -> None:
    """A sheet that is handed in has the last word on the cells that it fills."""
    layout = campaign.layout
    fields = [
        f"{change.after.id}:{name}"
        for change in changes.changes
        for name, text in cells_of(layout, change.after).items()
        if text != cells_of(layout, change.before).get(name)
    ]
    request.site.drafts.update(draft_key(campaign, "batch"), dict.fromkeys(fields))
