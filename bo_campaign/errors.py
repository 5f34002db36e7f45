"""Errors that are not the user's input: the campaign could not go on (exit code 1)."""

from pathlib import Path

from bo_campaign.remedies import Mend
from bo_core.messages import Message


class CampaignError(RuntimeError):
    """The campaign could not go on. The message says why, and what to do."""


class CampaignBusy(CampaignError):
    """Another process runs the campaign."""


class Displaced(CampaignError):
    """A run has lost its campaign: the folder was moved, or another machine has taken over."""


class Outdated(CampaignError):
    """The record changed between the preview of some changes and their recording."""


class LedgerDamaged(CampaignError):
    """The ledger at `path` is not as it was written, for the reason `why`.

    `Campaign.restore` is the way back.
    """

    def __init__(self, path: Path, why: str) -> None:
        super().__init__(path, why)
        self.path, self.why = path, why

    def __str__(self) -> str:
        return Message(
            f"{self.path}: the ledger is damaged ({self.why}).",
            Mend.RESTORE,
            f" To start afresh instead, move the whole folder {self.path.parent.name} away.",
        )
