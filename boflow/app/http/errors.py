"""Refusals as JSON: a status, a sentence, and the field at fault."""

from __future__ import annotations

import json
import sqlite3
from typing import Any

from fastapi import Response

from bo_core.errors import InputError
from boflow.api.values import CampaignError, LedgerDamaged, TableError, json_safe


class Refusal(Exception):
    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(status, message, field)
        self.status, self.message, self.field = status, message, field

    def response(self) -> Response:
        wait = {"Retry-After": "1"}
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: wait, 503: wait}
        body = {"error": self.message, "field": self.field}
        return as_response(body, self.status, headers.get(self.status))


def as_response(value: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """In ASCII, because a caller's text need not be valid Unicode."""
    return Response(json.dumps(json_safe(value)), status, headers, "application/json")


def refusal_of(error: Exception) -> Refusal:
    """A status of 503 says that the same request may well succeed in a moment."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        faults = error.faults if isinstance(error, TableError) else ()
        is_conflict = any(fault.kind == "conflict" for fault in faults)
        return Refusal(
            409 if is_conflict else 422, str(error), ".".join(map(str, error.path)) or None
        )
    if isinstance(error, OSError):
        return Refusal(503, f"The campaign's folder cannot be used: {error.strerror}.")
    if isinstance(error, CampaignError):
        is_storage = isinstance(error.__cause__, sqlite3.Error)
        return Refusal(
            503 if is_storage and not isinstance(error, LedgerDamaged) else 409, str(error)
        )
    return Refusal(500, "Something went wrong that should not have. The server's log has it.")
