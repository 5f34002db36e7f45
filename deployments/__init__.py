"""Prefect deployments, schedules and the local servers."""
