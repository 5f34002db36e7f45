"""Users' text stays text in a command on Windows."""

import json
import subprocess
import sys

import pytest

from bo_campaign.system import child_group
from bo_campaign.system.windows_words import batch_line, shell_line, split_words
from tests.platforms import needs_windows

AWKWARD = ["a b", "a&echo x>made", "a|b", "^(x)", "--lr=0.1", "[64,64]", "", "C:\\a b\\", "é"]
ECHO = "import json, sys; print(json.dumps(sys.argv[1:]))"


def test_a_path_in_a_command_keeps_its_backslashes():
    line = r"""python C:\runs\train.py --out "D:\my data\" --tag '#1'"""
    words = ["python", r"C:\runs\train.py", "--out", "D:\\my data\\", "--tag", "#1"]
    assert split_words(line) == words


def test_only_what_needs_quotes_gets_them():
    line = shell_line("boflow", r"C:\a\b.yaml", "my file", "a&b", 'say "a"', "a b\\", URL="x")
    assert line == r'set "URL=x" && boflow C:\a\b.yaml "my file" "a&b" "say ""a""" "a b\\"'


@pytest.mark.parametrize("text", ['" & echo x', "a\nb", "%PATH%"])
def test_what_cannot_be_quoted_for_a_batch_file_is_refused(text):
    with pytest.raises(OSError, match="Start the program that it calls"):
        batch_line(["train.bat", text])


@needs_windows
def test_cmd_reads_a_shown_command_back():
    words = [*AWKWARD, 'a "b" & c']
    printed = subprocess.check_output(shell_line(sys.executable, "-c", ECHO, *words), shell=True)
    assert json.loads(printed) == words


@needs_windows
def test_a_batch_file_gets_each_value_unchanged(tmp_path):
    script = tmp_path / "a & b" / "train.bat"
    script.parent.mkdir()
    script.write_text(f'@"{sys.executable}" -c "{ECHO}" %*\n')
    words = [*AWKWARD, "!PATH!"]
    with child_group([str(script), *words], stdout=subprocess.PIPE, cwd=tmp_path) as process:
        assert json.loads(process.communicate()[0]) == words
    assert not (tmp_path / "made").exists()
