"""LV2's worker: a plugin hands slow work to the host, and gets the result in a later run."""

import threading
from typing import Any

from numba import types

from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import address_of, as_python, call
from rtsep.dsp.rings import Ring, read_ring, ring_count, ring_room, write_ring
from rtsep.dsp.state import Address, Floats, State, zeros
from rtsep.plugins.formats.memory import copy_bytes

_FLOATS = 1 << 14
_HEADER = 2  # Floats. The first is the size in bytes, and two keep the body aligned for pointers.
_SUCCESS, _NO_SPACE = 0, 2
_POLL_SECONDS = 0.01


class Mailbox(State):
    ring: Ring
    outgoing: Floats
    incoming: Floats


class Worker(State):
    requests: Mailbox
    responses: Mailbox
    respond: Address
    inline: int  # Whether work is done straight after each run, so that timing cannot matter.
    # The plugin's handle and functions.
    handle: Address
    work: Address
    work_response: Address
    end_run: Address


def _post(box: Mailbox, size: int, data: int) -> int:
    """Both `schedule_work` and `respond`. One write, so that half a message is never seen."""
    count = _HEADER + (size + 3) // 4
    if count > ring_room(box.ring):
        return _NO_SPACE
    box.outgoing[0] = size
    copy_bytes(data, address_of(box.outgoing) + 4 * _HEADER, size)
    write_ring(box.ring, box.outgoing[:count])
    return _SUCCESS


@kernel
def _collect(box: Mailbox) -> int:
    """Put the next message in `incoming`, and return its size in bytes."""
    read_ring(box.ring, box.incoming[:_HEADER])
    size = int(box.incoming[0])
    read_ring(box.ring, box.incoming[: (size + 3) // 4])
    return size


@kernel
def _work(worker: Worker) -> None:
    box = worker.requests
    while ring_count(box.ring):
        size, reply_to = _collect(box), address_of(worker.responses)
        call(worker.work, (worker.handle, worker.respond, reply_to, size, address_of(box.incoming)))


def _serve(worker: Worker) -> None:
    _work(worker)


def _after_run(worker: Worker) -> None:
    if worker.inline:
        _work(worker)
    box = worker.responses
    while ring_count(box.ring):
        size = _collect(box)
        if worker.work_response:
            call(worker.work_response, (worker.handle, size, address_of(box.incoming)))
    if worker.end_run:
        call(worker.end_run, (worker.handle,))


def _compiled(function: Any) -> int:
    return int(c_function(function, types.void(Worker._numba_type_)).address)


def compile_after_run() -> int:
    """Return the address of the C function that the audio thread calls after each run."""
    return _compiled(_after_run)


def make_worker() -> Worker:
    requests, responses = (
        Mailbox(ring=Ring(_FLOATS), outgoing=zeros(_FLOATS), incoming=zeros(_FLOATS))
        for _ in range(2)
    )
    post = c_function(_post, types.int32(Mailbox._numba_type_, types.uint32, types.int64))
    return Worker(requests=requests, responses=responses, respond=post.address, inline=True)


class WorkerThread(threading.Thread):
    """It polls, because to wake it the audio thread would have to call the system."""

    def __init__(self, worker: Worker) -> None:
        super().__init__(name="LV2 worker", daemon=True)
        self._worker, self._stopping = worker, threading.Event()
        self._serve = as_python(_compiled(_serve), 1)
        worker.inline = False
        self.start()

    def run(self) -> None:
        while not self._stopping.wait(_POLL_SECONDS):
            if self._worker.requests.ring.count():
                self._serve(self._worker.address)

    def stop(self) -> None:
        self._stopping.set()
        if threading.current_thread() is not self:  # The garbage collector runs on any thread.
            self.join()
        self._worker.inline = True
