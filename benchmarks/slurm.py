"""The manual's `slurm` pool on a real SLURM of one node: `python -m benchmarks.slurm`.

Four trials start, one in each job, and every job is cancelled in mid-trial. Each script takes
SIGTERM differently. All four must be lost, run again in new jobs, and complete.

It needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. Everything runs
in namespaces that have only loopback, and that take every daemon with them when they end.
"""

from __future__ import annotations

import importlib.util
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.scratch import Command, scratch_folder
from bo_campaign.campaign import Campaign

PROGRAMS = ("unshare", "ip", "munged", "slurmctld", "slurmd", "sbatch", "scancel")
UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
MANUAL = Path(__file__).parents[1] / "docs" / "pools.md"
NODE = "login-node"
MUNGE_FILES = ("socket", "key-file", "pid-file", "seed-file")
PATIENCE_SECONDS = 600

# The node claims the cores, memory and GPUs that the recipe asks for. Its GPUs are empty files.
CONFIGURATION = """\
ClusterName=boflow
SlurmctldHost={node}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
GresTypes=gpu
NodeName={node} CPUs=32 RealMemory=131072 Gres=gpu:4
PartitionName=gpu Nodes={node} Default=YES
"""
SCRIPT = """\
import json, os, signal, sys, time
from pathlib import Path

def report_and_leave(*_):
    print(json.dumps({"y": 1e6}), flush=True)
    os._exit(0)

trial, job = int(os.environ["BOFLOW_TRIAL_ID"]), os.environ["SLURM_JOB_ID"]
on_sigterm = [signal.SIG_DFL, signal.SIG_IGN, lambda *_: os._exit(1), report_and_leave]
signal.signal(signal.SIGTERM, on_sigterm[trial])
start = Path(f"start-{trial}-{job}")
start.write_text(os.environ["OMP_NUM_THREADS"])
if not Path("cancelled").exists():
    time.sleep(3600)
print(json.dumps({"y": trial}))
"""


def obstacle() -> str | None:
    """Why SLURM cannot be started here, if it cannot."""
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        return f"these programs are not installed: {', '.join(missing)}"
    if not importlib.util.find_spec("dask_jobqueue"):
        return "dask-jobqueue is not installed"
    if os.geteuid() or subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        return "slurmd needs root, and its private network needs Linux's namespaces"
    return None


def wait_for(condition: Callable[[], object], what: str, logs: Path) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            tails = [f"{log.name}:\n{log.read_text()[-2000:]}" for log in logs.glob("*.out")]
            raise SystemExit("\n".join([*tails, f"Waited in vain for {what}."]))
        time.sleep(0.5)


def start(folder: Path, name: str, *command: object) -> None:
    with open(folder / f"{name}.out", "wb") as log:
        subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def start_slurm(folder: Path) -> None:
    socket.sethostname(NODE)
    (folder / "hosts").write_text(f"127.0.0.1 {NODE} localhost\n")
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without an address beside 127.0.0.1, the C library tells SLURM that there is no IPv4.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "munge.key").write_bytes(os.urandom(128))
    files = [f"--{name}={folder}/munge.{name.removesuffix('-file')}" for name in MUNGE_FILES]
    start(folder, "munged", "munged", "--foreground", "--force", *files)
    wait_for((folder / "munge.socket").exists, "munged", folder)
    for number in range(4):
        (folder / f"gpu{number}").touch()
    (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3]\n")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, node=NODE))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for daemon in ("slurmctld", "slurmd"):
        start(folder, daemon, daemon, "-D")
    wait_for(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", "the node", folder)


def recipe(language: str) -> str:
    section = MANUAL.read_text(encoding="utf-8").partition("### SLURM")[2]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)[0]


def cancel_every_job(folder: Path) -> dict[str, object]:
    work = folder / "work"
    work.mkdir()
    (work / "train.py").write_text(SCRIPT)
    (work / "objectives.py").write_text("raise SystemExit('this hides ours')")
    (work / "tune.yaml").write_text(
        "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\nbudget: {trials: 4}\n"
        "strategy: {name: random, initial: 4}\n"
        f"objective: {{command: ['{sys.executable}', train.py, '{{x}}']}}\n{recipe('yaml')}"
    )
    run = Command("run", work / "tune.yaml")

    def starts() -> list[Path]:
        return [file for file in work.glob("start-*") if file.read_text()]

    wait_for(lambda: len(starts()) == 4 or run.poll() is not None, "four trials", folder)
    cancelled = [file.name.rpartition("-")[2] for file in starts()]
    (work / "cancelled").touch()
    subprocess.run(["scancel", *cancelled], check=bool(cancelled))
    wait_for(lambda: run.poll() is not None, "the campaign's end", folder)
    run.succeed()
    wait_for(
        lambda: not output("squeue", "--noheader", "--states=COMPLETING"), "the jobs' end", folder
    )
    trials = Campaign(work / "tune.yaml").ledger.trials()
    return {
        "cancelled jobs": len(set(cancelled)),
        "trials": [[trial.status, trial.attempts, trial.outcomes.get("y")] for trial in trials],
        "starts": len(starts()),
        "jobs left": output("squeue", "--noheader").splitlines(),
        "threads": sorted({file.read_text() for file in starts()}),
    }


EXPECTED = {
    "cancelled jobs": 4,
    "trials": [["completed", 2, trial] for trial in range(4)],
    "starts": 8,
    "jobs left": [],
    "threads": ["8"],
}


def main() -> None:
    if "--inside" not in sys.argv:
        if why := obstacle():
            raise SystemExit(f"SLURM cannot be started: {why}.")
        # The shell is the namespace's first process, which must reap orphans.
        inside = ["sh", "-c", '"$0" -m benchmarks.slurm --inside; exit $?', sys.executable]
        unset = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
        os.execvpe("unshare", [*UNSHARE, *inside], unset)
    if output("ip", "link", "show", "up"):
        raise SystemExit("--inside is for the private namespaces alone.")
    with scratch_folder() as folder:
        start_slurm(folder)
        report = cancel_every_job(folder)
        print(output("sinfo", "--version"), json.dumps(report), sep="\n")
    raise SystemExit(None if report == EXPECTED else f"Expected {json.dumps(EXPECTED)}")


if __name__ == "__main__":
    main()
