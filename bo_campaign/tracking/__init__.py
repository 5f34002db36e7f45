"""The MLflow mirror: a child process replays the ledger, so MLflow can never hold a campaign up."""

from bo_campaign.tracking.mirror import Mirror

__all__ = ["Mirror"]
