"""Gets a large model ready to run, and sees a whole recording through it."""

import time

from rtsep.methods.whole.large.model import LargeModel
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.methods.whole.large.work import Work
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape
from rtsep.system.child import ChildProcess

_BLOCK_FRAMES = 2**16
_POLL_SECONDS = 0.05


def prepare(model: LargeModel, request: Request) -> None:
    """Raise unless it can run. Weights that it lacks are downloaded, after saying so."""
    if download := model.check():
        request.announce(f"Downloading {download}")
        request.progress(0)
        with ChildProcess("The download", background=False) as child:
            child.call(model.fetch, progress=request.progress)


def split_with(model: LargeModel, recording: Tape, request: Request) -> Split:
    work = Work(recording, model, lambda: request.progress(0))
    if work.share < 1:  # What the cache holds whole needs no model.
        prepare(model, request)
    tapes = [Tape(recording.sample_rate) for _ in model.parts]
    SCHEDULER.add(work)
    try:
        for start in range(0, recording.frames, _BLOCK_FRAMES):
            stop = min(start + _BLOCK_FRAMES, recording.frames)
            while (parts := work.read(start, stop)) is None:
                if work.error:
                    raise work.error
                request.progress(work.share)
                time.sleep(_POLL_SECONDS)
            for tape, part in zip(tapes, parts, strict=True):
                tape.write(start, part)
            request.progress(work.share)
    finally:
        SCHEDULER.remove(work)
        work.entry.close()
    return Split([Part(name, tape) for name, tape in zip(model.parts, tapes, strict=True)])
