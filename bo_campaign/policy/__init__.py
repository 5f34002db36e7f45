"""The rules of a run: how much to propose, when to stop, and what to blame for a failure."""
