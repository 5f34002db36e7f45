"""Turning the event loop in this process, without Prefect."""

from bo_campaign.running.display import Display
from bo_campaign.running.ending import Limits
from bo_workers.pools import Pools
from flows.assignment import take_on
from flows.campaign import advance
from flows.connection import PrefectConnection


class Transcript(Display):
    def __init__(self):
        self.lines, self.updates = [], []

    def say(self, text):
        self.lines.append(text)

    def update(self, progress):
        self.updates.append(progress)


def run(project, display=None, **limits):
    with take_on(project.file, Limits(**limits), display or Transcript()) as assignment:
        if ending := assignment.already_finished():
            return ending
        with Pools(assignment.campaign) as pools:
            return advance(assignment, pools, PrefectConnection(assignment.display))
