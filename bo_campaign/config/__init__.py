"""The campaign file: its YAML, its keys, and which edits keep its results meaningful."""
