"""Markdown tables, computed from stored results alone."""
