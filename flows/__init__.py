"""The Prefect flows that advance a campaign."""
