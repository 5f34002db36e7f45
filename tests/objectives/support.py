"""Small campaigns on disk, and ways to watch their processes."""

import json
import os
import textwrap
import time
from contextlib import suppress
from pathlib import Path

import psutil

from bo_campaign.campaign import Campaign

# Leaves a plain child, a child in a session of its own, and a daemon that ignores SIGTERM and has
# neither our environment nor a living parent. The file `pids` then lists them and their parent.
BROOD = """
import os, subprocess, sys, time

if sys.platform == "win32":
    SLEEP = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
    APART = {"creationflags": subprocess.DETACHED_PROCESS}
    DAEMON = f"import subprocess as s; print(s.Popen({SLEEP}, stdout=s.DEVNULL, **{APART}).pid)"
    DAEMON = [sys.executable, "-S", "-c", DAEMON]
else:
    SLEEP, APART = ["sleep", "600"], {"start_new_session": True}
    DAEMON = ["sh", "-c", "trap '' TERM; env -i sleep 600 >/dev/null 2>&1 & echo $!"]

def breed():
    pids = [os.getpid(), subprocess.Popen(SLEEP).pid, subprocess.Popen(SLEEP, **APART).pid]
    pids.append(int(subprocess.check_output(DAEMON, **APART)))
    with open(f"pids.{os.getpid()}", "w") as file:
        file.write(" ".join(map(str, pids)))
    os.rename(file.name, "pids")
"""


def write_campaign(folder, objective, files=None, **sections):
    for name, text in (files or {}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text), encoding="utf-8")
    data = {
        "parameters": {"x": {"low": -10, "high": 10}},
        "goal": {"minimize": "y"},
        "objective": objective,
        "pools": {"cpu": {"workers": 1}},
        **sections,
    }
    text = json.dumps(data, indent=1, ensure_ascii=False)
    (folder / "tune.yaml").write_text(text, encoding="utf-8")
    return Campaign.open(folder / "tune.yaml")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def alive(pids):
    found = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
    return found


def brood(folder):
    """The processes of a trial that called `breed`, once they have all started."""
    path = Path(folder, "pids")
    wait_for(path.exists)
    pids = [int(pid) for pid in path.read_text().split()]
    os.remove(path)
    return pids
