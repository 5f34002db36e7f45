"""Campaigns on public tables of real experiments, with and without what is known beforehand."""
