"""The front door: every use case of a campaign, with typed values in and frozen values out.

The commands, the page, the report and the Python client only parse and render. They import:

    boflow.api           `Campaign`, and `as_json` for the values that it returns
    boflow.api.values    the types of those values, the errors, and the words for numbers
    boflow.api.starting  new campaigns, and edits of their files
    boflow.api.checking  a trial of the objective
    boflow.api.serving   runs, schedules and servers
    boflow.api.plates    the maps of plates
    boflow.api.system    files, the home folder and the shell
"""

from boflow.api.campaign import Campaign
from boflow.api.plain import as_json

__all__ = ["Campaign", "as_json"]
