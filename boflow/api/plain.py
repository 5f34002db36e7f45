"""The front door's values as JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from bo_campaign.answers.judging import Leader
from bo_campaign.answers.trade_offs import TradeOff
from bo_campaign.ledger.export import timestamp, trial_json
from bo_campaign.ledger.log import LogEntry
from bo_campaign.record.trial import Trial


def as_json(value: Any) -> Any:
    """A copy made of dicts and lists. A value that wraps a trial also has the trial's keys."""
    if isinstance(value, Trial):
        return as_json(trial_json(value))
    if isinstance(value, LogEntry):
        keys = ("number", "kind", "who", "why", "description", "undone", "trials")
        own = {key: getattr(value, key) for key in keys}
        return own | {"when": timestamp(value.time), "details": value.details()}
    if is_dataclass(value):
        own = {field.name: as_json(getattr(value, field.name)) for field in fields(value)}
        return own.pop("trial") | own if isinstance(value, Leader | TradeOff) else own
    if isinstance(value, Mapping):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    return value
