"""The cache of machine code, and the children that fill it."""

import importlib
import os
import subprocess
import sys
import threading

import numba
import pytest
from numba.core import event

from rtsep.dsp import compiling
from rtsep.dsp.kernel import c_function, needs_compiling
from rtsep.dsp.native import as_python
from rtsep.system.child import ChildProcess

SIGNATURE = numba.int32(numba.int64)
CALLEE = '''
import numpy as np
from rtsep.dsp.kernel import kernel

OFFSET, TABLE = 1, np.arange(4)

def unused():
    return 5

@kernel
def add(x):
    """A docstring."""
    return x + OFFSET + TABLE[2]  # A comment.
'''
CALLER = """
from callee import add

def step(x):
    return 2 * add(x)
"""


@pytest.fixture
def load_step(tmp_path, monkeypatch):
    """With an empty cache. It imports the two modules afresh, as another run would."""
    monkeypatch.setenv("RTSEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)

    def load(callee=CALLEE):
        (tmp_path / "callee.py").write_text(callee)
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        return importlib.import_module("caller").step

    return load


def run(step):
    return as_python(c_function(step, SIGNATURE).address, 1)(10)


def test_a_damaged_kernel_is_compiled_again(load_step, tmp_path):
    assert run(load_step()) == 26
    (path,) = (tmp_path / "kernels").iterdir()
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", bytes(4), whole[:middle], bytes(len(whole)), flipped):
        path.write_bytes(damaged)
        assert needs_compiling(load_step(), SIGNATURE)
        assert run(load_step()) == 26
        assert not needs_compiling(load_step(), SIGNATURE)


def test_only_an_edit_that_the_compiler_would_see_costs_a_compilation(load_step):
    assert run(load_step()) == 26
    for old, new in (("A docstring", "Words"), ("A comment", "Words"), ("return 5", "\n    pass")):
        assert not needs_compiling(load_step(CALLEE.replace(old, new)), SIGNATURE)
    assert run(load_step(CALLEE.replace("= 1,", "= 2,"))) == 28
    assert run(load_step(CALLEE.replace("arange(4)", "arange(2, 6)"))) == 30
    assert run(load_step(CALLEE.replace("x + OFFSET", "x - OFFSET"))) == 22


def test_a_cache_that_cannot_be_written_is_no_error(load_step, tmp_path):
    (tmp_path / "kernels").write_text("in the way")
    compiling.compile_together([(step := load_step(), SIGNATURE)])
    assert run(step) == 26


class Stopped(BaseException):
    pass


class Stopper(event.Listener):
    def on_start(self, _):
        raise Stopped

    def on_end(self, _):
        pass


def test_a_worker_thread_compiles_in_a_child_that_a_listener_can_stop(load_step, monkeypatch):
    step, children, outcomes = load_step(), [], []

    def start(*arguments, **options):
        children.append(ChildProcess(*arguments, **options))
        return children[-1]

    def work():
        try:
            outcomes.append(compiling.compile_together([(step, SIGNATURE)]))
        except Stopped:
            outcomes.append("stopped")

    def on_a_thread():
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()

    monkeypatch.setattr(compiling, "ChildProcess", start)
    with event.install_listener("numba:run_pass", Stopper()):
        on_a_thread()
    assert needs_compiling(step, SIGNATURE)
    on_a_thread()
    assert not needs_compiling(step, SIGNATURE)
    assert outcomes == ["stopped", None]
    assert [child.process.poll() is None for child in children] == [False, False]


@pytest.mark.skipif(sys.platform == "win32", reason="it waits on a named pipe")
def test_a_program_that_ends_while_a_thread_compiles_leaves_no_child(tmp_path):
    """The child takes for ever to import what it is to compile, and holds a pipe meanwhile."""
    os.mkfifo(fifo := tmp_path / "held by the child")
    (tmp_path / "endless.py").write_text(f"""
import os, time
if os.environ.get("IN_THE_CHILD"):
    held = open({str(fifo)!r}, "w")
    time.sleep(600)
def step(x):
    return x
""")
    program = """
import os, sys, threading, numba, endless
from rtsep.dsp.compiling import compile_together
os.environ["IN_THE_CHILD"] = "yes"
routines = [(endless.step, numba.int32(numba.int64))]
threading.Thread(target=compile_together, args=(routines,), daemon=True).start()
sys.stdin.read()
"""
    command = [sys.executable, "-c", program]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, cwd=tmp_path) as parent,
        fifo.open() as held,
    ):
        parent.stdin.close()
        assert parent.wait(60) == 0
        assert held.read() == ""  # It returns once the child has gone.
