"""Batch Bayesian-optimisation campaigns."""
