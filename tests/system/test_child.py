import functools
import os
import subprocess
import sys
import time

import pytest

from rtsep.errors import RtsepError, check_count
from rtsep.system import child
from rtsep.system.child import ChildDiedError, ChildProcess


@functools.cache
def kept():
    return []


def remember(value):
    print("Packages print.")
    kept().append(value)
    return kept()


def dawdle():
    child.report(0.25)
    time.sleep(600)


def test_calls_share_a_process_and_errors_are_sentences():
    with ChildProcess("The work", background=False) as process:
        assert process.call(os.getpid) == process.pid != os.getpid()
        assert process.call(remember, bytes(10**6)) == [bytes(10**6)]
        with pytest.raises(RtsepError, match=r"^A count must be"):
            process.call(check_count, "A count", 3, 0, 1)
        with pytest.raises(RtsepError, match=r"^The work failed: invalid literal.*\.\Z"):
            process.call(int, "x")
        assert len(process.call(remember, 2)) == 2


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="it asks Linux's scheduler")
def test_the_background_has_a_low_priority_and_leaves_a_core(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with ChildProcess("The work") as process:
        assert process.call(os.nice, 0) == min(19, os.nice(0) + child.NICENESS)
        assert process.call(child.thread_limit) <= max(1, len(os.sched_getaffinity(0)) - 1)


@pytest.mark.skipif(not hasattr(os, "SCHED_IDLE"), reason="it asks Linux's scheduler")
def test_only_the_background_gives_way_to_every_other_thread(monkeypatch):
    monkeypatch.undo()
    with ChildProcess("The work") as behind, ChildProcess("The export", background=False) as ahead:
        assert os.sched_getscheduler(behind.pid) == os.SCHED_IDLE
        assert os.sched_getscheduler(ahead.pid) == os.sched_getscheduler(0)


def test_progress_arrives_and_can_cancel():
    process = ChildProcess("The work", background=False)
    with pytest.raises(ZeroDivisionError):
        process.call(dawdle, progress=lambda share: 1 / (share - 0.25))
    with pytest.raises(ChildDiedError):
        process.call(os.getpid)


def test_a_crash_is_an_error_here():
    with pytest.raises(ChildDiedError, match=r"^The work stopped unexpectedly"):
        ChildProcess("The work", background=False).call(os._exit, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="it passes a descriptor on")
def test_the_child_ends_with_a_killed_parent(tmp_path):
    os.mkfifo(fifo := tmp_path / "held by the child")
    program = f"""
import os, time
from rtsep.system.child import ChildProcess
child = ChildProcess("The work", background=False)
child.call(os.open, {str(fifo)!r}, os.O_WRONLY)
child.call(time.sleep, 600, progress=lambda _: os._exit(0))
"""
    with subprocess.Popen([sys.executable, "-c", program]), fifo.open() as held:
        assert held.read() == ""  # It returns once the child has gone.
