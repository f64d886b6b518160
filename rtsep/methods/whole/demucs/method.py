"""`demucs`: four stems from the cache, or else from the model."""

from rtsep.methods.whole.demucs import cache, weights
from rtsep.methods.whole.demucs.inference import STEMS, run
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape


def split(recording: Tape, request: Request) -> Split:
    model = request.model or weights.DEFAULT_MODEL
    entry = cache.entry_for(recording, weights.identify(model), lambda: request.progress(0))
    tapes = cache.recall(entry, recording, len(STEMS), lambda: request.progress(0))
    if tapes is None:
        tapes = run(weights.load(model, request), recording, request.progress)
        cache.keep(entry, tapes, lambda: request.progress(1))
    request.progress(1)
    return Split([Part(name, tape) for name, tape in zip(STEMS, tapes, strict=True)])
