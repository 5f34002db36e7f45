"""The command that serves editors."""

from boflow.cli.output import print_json


def schema() -> None:
    """Print the campaign file's JSON Schema, with which editors complete and check it."""
    from bo_campaign.config.schema import campaign_schema
    from objectives.builtin import OPTIONS

    print_json(campaign_schema(OPTIONS))
