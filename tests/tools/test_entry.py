"""`python -m tools` lists every tool, and runs the one that is named."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def tools(*arguments):
    line = [sys.executable, "-m", "tools", *arguments]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=120)


def test_every_tool_that_the_manual_runs_is_listed_once():
    listed = re.findall(r"^  (\w+) +\S", tools().stdout, re.MULTILINE)
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    named = set(re.findall(r"python -m tools (\w+)", pages))
    assert len(named) > 20
    assert named <= set(listed)
    assert (
        len(listed)
        == len(set(listed))
        == len(
            [path for path in ROOT.glob("tools/*/*.py") if "\ndef main(" in path.read_text("utf-8")]
        )
    )


def test_a_tool_gets_its_own_arguments():
    result = tools("score", "nowhere", "no-such-suite")
    assert result.returncode == 2
    assert "invalid choice: 'no-such-suite'" in result.stderr


def test_a_wrong_name_gets_the_nearest_one():
    result = tools("scoer")
    assert result.returncode == 1
    assert "Did you mean score?" in result.stderr
