import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from tests.conftest import need


def test_the_callback_never_allocates_or_locks(tmp_path):
    need(
        shutil.which("cc") and platform.libc_ver()[0] == "glibc",
        "this needs a C compiler and glibc",
    )
    here, counter = Path(__file__).parent, tmp_path / "counter.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-o", counter, here / "counter.c"], check=True)
    command = [sys.executable, "-m", "tests.device.count_allocations", counter]
    environment = os.environ | {"LD_PRELOAD": str(counter)}
    counts = json.loads(subprocess.check_output(command, env=environment, cwd=here.parents[1]))
    assert counts["python"] > 0, "the counter sees nothing"
    assert len(counts["callback"]) == 18
    assert counts["callback"] == dict.fromkeys(counts["callback"], 0)
