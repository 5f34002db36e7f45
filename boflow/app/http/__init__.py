"""The JSON interface under /api/v1, for programs on any machine. It runs no objective."""
