"""The answers to requests that may come again. Each is committed with what its request did."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.transactions import WritableLedger
from bo_core.errors import InputError

KEPT_SECONDS = 7 * 86400
_PREFIX = "request "


@dataclass(frozen=True)
class Receipt:
    """`key` is the caller's name for a request, and `content` a digest of what that asks for."""

    key: str
    content: str

    def answer(self, ledger: Ledger) -> Any:
        """The answer that the request got before, or None."""
        if (kept := ledger.recall(_PREFIX + self.key)) is None:
            return None
        if kept["content"] != self.content:
            message = "it was used for another request. Give each request a key of its own."
            raise InputError(message, ("Idempotency-Key",))
        return kept["answer"]

    def keep(self, ledger: WritableLedger, answer: Any) -> None:
        kept = {"content": self.content, "answer": answer, "time": time.time()}
        ledger.remember(_PREFIX + self.key, kept)


def drop_old_receipts(ledger: WritableLedger) -> None:
    with ledger.transaction():
        for key, kept in ledger.recall_all(_PREFIX).items():
            if kept["time"] < time.time() - KEPT_SECONDS:
                ledger.forget(_PREFIX + key)
