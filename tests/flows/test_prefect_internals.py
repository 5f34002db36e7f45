"""What boflow relies on inside Prefect."""

import socket
import subprocess
import sys

STUCK = """
import sys, time
from prefect import settings
from prefect.events import emit_event
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from flows.prefect_internals import send_or_abandon

with settings.temporary_settings({settings.PREFECT_API_URL: sys.argv[1]}):
    for _ in range(100):
        emit_event("test", {"prefect.resource.id": "test"})
    services = [EventsWorker.instance(), APILogWorker.instance()]
senders = [service._task for service in services]
print("sending" if not senders[0].done() else "sent")
send_or_abandon(0.1)
while not all(sender.done() for sender in senders):
    time.sleep(0.05)
"""


def test_events_that_cannot_be_sent_do_not_hold_up_the_exit():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        done = subprocess.run(
            [sys.executable, "-c", STUCK, url], capture_output=True, text=True, timeout=90
        )
    assert (done.returncode, done.stdout) == (0, "sending\n"), done.stderr
