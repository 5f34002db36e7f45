"""All that a strategy or a Monte-Carlo acquisition of your own needs. Imports torch."""

from bo_core.acquisition.monte_carlo import Draws
from bo_core.acquisition.outlook import Forecast, Outlook, Score
from bo_core.catalogue import Entry, Option
from bo_core.strategies.context import Choice, Context, greedy
from bo_core.strategies.myopic import MonteCarlo

__all__ = [
    "Choice",
    "Context",
    "Draws",
    "Entry",
    "Forecast",
    "MonteCarlo",
    "Option",
    "Outlook",
    "Score",
    "greedy",
]
