"""Which runs in a store are a ledger's to change.

Two ledgers can have one id and different pasts: a restored one and what it replaced, or copies
that cannot see each other. So the experiment notes the last change that the runs show, and a
ledger that does not have that change leaves them alone, and writes runs of its own.
"""

from __future__ import annotations

import json
from itertools import count

from mlflow import MlflowClient

from bo_campaign.errors import CampaignError
from bo_campaign.ledger.reader import Ledger
from bo_campaign.tracking.runs import digest


class Claim:
    """`campaign_id` is the tag of the ledger's runs: its id, unless another has that here."""

    def __init__(self, client: MlflowClient, experiment: str, ledger: Ledger) -> None:
        self._client, self._experiment, self._ledger = client, experiment, ledger
        tags, own = client.get_experiment(experiment).tags, str(ledger.campaign_id)
        for attempt in count():
            self.campaign_id = digest(own, attempt) if attempt else own
            self._cursor, self._time = json.loads(tags.get(self._tag, "[0, null]"))
            if self._holds():
                break

    @property
    def _tag(self) -> str:
        return f"boflow.reached.{self.campaign_id}"

    def _holds(self) -> bool:
        return self._ledger.time_of(self._cursor) == self._time

    def extend(self, cursor: int) -> None:
        """Call after reading the ledger up to `cursor`, and before writing runs from that."""
        with self._ledger.snapshot():
            if not self._holds():
                raise CampaignError("the ledger was restored or replaced meanwhile")
            moment = self._ledger.time_of(cursor)
        if cursor > self._cursor:
            note = json.dumps([cursor, moment])
            self._client.set_experiment_tag(self._experiment, self._tag, note)
            self._cursor, self._time = cursor, moment
