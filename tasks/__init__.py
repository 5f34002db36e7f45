"""The Prefect tasks: fit, sample, choose, evaluate and log."""
