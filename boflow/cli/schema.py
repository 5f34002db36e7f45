"""The command that serves editors."""

from boflow.api import starting
from boflow.cli.output import print_json


def schema() -> None:
    """Print the campaign file's JSON Schema, with which editors complete and check it."""
    print_json(starting.schema())
