"""`demucs`: four stems from the cache, or else from the model."""

from rtsep.methods.whole.demucs import weights
from rtsep.methods.whole.demucs.model import Demucs
from rtsep.methods.whole.large.method import split_with
from rtsep.methods.whole.large.model import LargeModel
from rtsep.methods.whole.request import Request, Split
from rtsep.methods.whole.tape import Tape


def open_model(request: Request) -> LargeModel:
    model = request.model or weights.DEFAULT_MODEL
    return Demucs(model, f"demucs {weights.identify(model)}", weights.FALLBACK_SERVER)


def split(recording: Tape, request: Request) -> Split:
    return split_with(open_model(request), recording, request)
