import json
import math
import random

import numpy as np
import pytest

from bo_campaign.running.events import TrialError
from bo_campaign.running.outcomes import read_outcomes
from bo_campaign.system import memory_kills
from bo_workers.process.exits import explain_exit
from objectives.command.output import CHUNK, ObjectReader, PatternReader


def read(output, patterns=None, piece=65536):
    reader = PatternReader(patterns, ["y"]) if patterns else ObjectReader(["y"])
    for start in range(0, len(output), piece):
        reader.feed(output[start : start + piece])
    reader.take(final=True)
    return read_outcomes(reader.finish(), ["y"])


@pytest.mark.parametrize(
    "output",
    [
        b'{"y": 9}\n{"y": 0.5}',
        b'INFO result: {"y": 0.5} done\r\n',
        b'{\n  "y": 0.5,\n  "name": "a } b",\n  "inner": {"text": "y"}\n}\n',
        b'{"y": 0.5}\n{"status": "saved"}\n{"cut": ',
        b'\xff\x00\xfe{"\n\x1b[32m{"y": "0.5", "other": NaN}\x1b[0m',
        b'{"a":' * 3000 + b'\n{"y": 0.5}',
    ],
    ids=range(6),
)
def test_the_last_json_object_is_read(output):
    assert read(output) == {"y": 0.5}


@pytest.mark.parametrize(
    "output", [b"y=9\ry=0.5\r", b"y=0.5, lr=3", b"y=\x1b[1m5e-1\x1b[0m\n", b"(y=0.5)", b"y=0.5."]
)
def test_the_last_match_is_read(output):
    assert read(output, {"y": r"y=(\S+)"}) == {"y": 0.5}


@pytest.mark.parametrize("text", [b"0,5", b"nan", b"1_0x", b"-inf"])
def test_a_match_that_is_no_number_is_not_guessed(text):
    with pytest.raises(TrialError, match="not a finite number"):
        read(b"y=1\ny=" + text, {"y": r"y=(\S+)"})


@pytest.mark.parametrize("offset", range(-40, 10, 7))
def test_an_outcome_is_found_wherever_a_chunk_cuts_it(offset):
    noise = random.Random(offset).randbytes(CHUNK + offset)
    result = json.dumps({"y": 0.125, "last": {"y": 9}}, indent=1).encode()
    assert read(noise + result + b"\n" + noise) == {"y": 0.125, "last.y": 9}
    assert read(noise + b"\nloss is 0.125\n" + noise, {"y": r"loss is (\S+)"}) == {"y": 0.125}


def test_every_number_is_kept_and_some_outcomes_may_be_missing():
    reported = {"y": np.float32(0.5), "z": None, "n": np.array([3]), "v": np.ones(2), "tag": "7"}
    reported |= {"y_sem": 0.1, "ok": True, "spare": math.nan}
    assert read_outcomes(reported, ["y", "z"]) == {"y": 0.5, "n": 3, "y_sem": 0.1, "ok": 1}


@pytest.mark.parametrize(
    ("reported", "wanted", "words"),
    [
        (None, ["y"], "returned None"),
        (1.0, ["y", "z"], "a dict with 'y', 'z'"),
        ({"loss": 1}, ["y", "z"], "Looked for 'y', 'z', but the objective reported 'loss'"),
        ({"y": 1, "z": math.nan}, ["y", "z"], "'z' is nan"),
        (10**400, ["y"], "'y' is inf"),
    ],
    ids=range(5),
)
def test_an_unusable_result_says_why(reported, wanted, words):
    with pytest.raises(TrialError, match=words):
        read_outcomes(reported, wanted)


@pytest.mark.parametrize("code", [-9, 137])
def test_a_kill_blames_the_setting_only_if_memory_ran_out(code):
    assert explain_exit("It", code, b"", memory_kills() + 1000).status == "lost"
    error = explain_exit("It", code, b"", memory_kills() - 1)
    assert (error.status, str(error)) == ("failed", "It ran out of memory and was killed.")


@pytest.mark.parametrize("last", [b'{"y": nan}', b'{"y": 1,}', b'{"a": .5, "y": 1}', b'{\n"y": }'])
def test_an_earlier_result_does_not_stand_in_for_a_malformed_one(last):
    with pytest.raises(TrialError, match="not valid JSON"):
        read(b'{"y": 9}\n' + last + b'\n{"status": "saved"}')
    assert read(last + b'\n{"y": 9}') == {"y": 9}
