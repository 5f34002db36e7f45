"""Errors that are not the user's input: the campaign could not go on (exit code 1)."""


class CampaignError(RuntimeError):
    """The campaign could not go on. The message says why, and what to do."""


class CampaignBusy(CampaignError):
    """Another process runs the campaign."""


class Displaced(CampaignError):
    """A run has lost its campaign: the folder was moved, or another machine has taken over."""


class Outdated(CampaignError):
    """The record changed between the preview of some changes and their recording."""


class LedgerDamaged(CampaignError):
    """The ledger is not as it was written. `Campaign.restore` is the way back."""
