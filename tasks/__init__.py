"""Thin Prefect tasks, and the pools that evaluate trials."""
