"""Which of the home folder's Prefect databases a server gets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from bo_campaign.system.home import database_home, database_lock


def main_database() -> Path:
    return database_home() / "servers" / "prefect"


@contextmanager
def claimed_database() -> Iterator[Path]:
    """The folder of the first database that no other machine's server has open.

    None is tied to a host's name, so the history follows a campaign from node to node, and
    outlasts a change of name. A spare is used only while two machines run at once.
    """
    with ExitStack() as claim:
        for number in count():
            folder = main_database() / f"spare-{number}" if number else main_database()
            try:
                # The wait is for a server that has just been killed.
                claim.enter_context(database_lock(folder / "in-use", 0 if number else 2))
            except TimeoutError:
                continue
            yield folder
            return
