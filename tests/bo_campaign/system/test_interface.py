"""What every system's module must do."""

import os
import subprocess
import sys
import threading

import pytest

from bo_campaign import system
from bo_campaign.lab.new_campaign import file_name
from bo_campaign.system.files import write_whole
from tests.objectives.support import wait_for
from tests.platforms import needs_windows


def test_pipes_are_read_when_ready_and_their_end_is_seen():
    (silent, kept_open), (reading, writing) = os.pipe(), os.pipe()
    assert system.read_ready([silent, reading], 0.01) == []
    threading.Timer(0.05, os.write, [writing, b"a\r\n\x1a\0"]).start()
    assert system.read_ready([silent, reading], None) == [(reading, b"a\r\n\x1a\0")]
    os.write(writing, b"last")
    os.close(writing)
    assert [system.read_ready([reading], 5) for _ in "12"] == [
        [(reading, b"last")],
        [(reading, b"")],
    ]
    for descriptor in (silent, kept_open, reading):
        os.close(descriptor)


def test_a_write_to_a_full_pipe_need_not_wait():
    reading, writing = os.pipe()
    system.never_block(writing)
    with pytest.raises(OSError):
        for _ in range(10_000):
            os.write(writing, b"." * 512)
    os.close(reading)
    os.close(writing)


def is_free(path, shared=False):
    try:
        system.open_locked(path, shared, wait=False).close()
    except BlockingIOError:
        return False
    return True


def test_shared_locks_keep_out_only_an_exclusive_one(tmp_path):
    path = tmp_path / "users"
    with system.open_locked(path, shared=True):
        assert (is_free(path, shared=True), is_free(path)) == (True, False)
    with system.open_locked(path):
        assert (is_free(path, shared=True), is_free(path)) == (False, False)
    assert is_free(path)


def test_a_lock_that_a_child_has_as_stdin_lasts_until_it_is_killed(tmp_path):
    path = tmp_path / "running"
    with system.open_locked(path) as lock:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], stdin=lock)
    was_free = is_free(path)
    child.kill()
    child.wait()
    assert not was_free
    wait_for(lambda: is_free(path))


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not tell")
def test_a_file_that_is_being_written_is_known(tmp_path):
    path = tmp_path / "sheet.csv"
    with path.open("w"):
        assert system.is_open_for_writing(path)
    with path.open():
        assert not system.is_open_for_writing(path)


def test_a_file_is_replaced_although_it_is_being_read(tmp_path):
    path = tmp_path / "schedule.json"
    path.write_bytes(b"old")
    threading.Timer(0.1, path.open("rb").close).start()
    write_whole(path, b"new")
    assert path.read_bytes() == b"new"


def test_no_campaign_is_named_after_a_device_of_windows():
    assert [file_name(title) for title in ("Con", "Conc")] == ["Con-campaign.yaml", "Conc.yaml"]


CHILD = """
import time
from bo_campaign.system import watch_parent

is_orphaned = watch_parent("MARK")
print(is_orphaned(), flush=True)
while not is_orphaned():
    time.sleep(0.02)
print("orphaned")
"""
PARENT = """
import os, subprocess, sys

os.environ["CODE"] = sys.argv[1]
command = [sys.executable, "-c", "import os; exec(os.environ['CODE'])"]
options = {"shell": sys.argv[2] == "True", "env": os.environ | {"MARK": "1"}}
subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=1, **options)
input()
"""


@pytest.mark.parametrize("through_cmd", [False, pytest.param(True, marks=needs_windows)])
def test_the_end_of_the_parent_is_noticed(through_cmd):
    command = [sys.executable, "-c", PARENT, CHILD, str(through_cmd)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline().strip() == b"False"
        assert parent.communicate(b"\n", timeout=120)[0].strip() == b"orphaned"
