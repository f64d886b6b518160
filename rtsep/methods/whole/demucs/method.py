"""`demucs`: a model's stems from the cache, or else from the model."""

import json
from contextlib import closing, suppress
from pathlib import Path

from rtsep.methods.whole.demucs import weights
from rtsep.methods.whole.demucs.model import Demucs
from rtsep.methods.whole.large import cache
from rtsep.methods.whole.large.method import split_with
from rtsep.methods.whole.large.model import LargeModel
from rtsep.methods.whole.large.parts import part_name, parts_for
from rtsep.methods.whole.request import Request, Split
from rtsep.methods.whole.tape import Tape
from rtsep.system.checked import read_checked, write_checked
from rtsep.system.child import ChildProcess


def _sources_of(model: Path, identity: str, request: Request) -> list[str]:
    """The mixer needs them before the model runs. A file is loaded for that once, in a child."""
    if (listed := weights.listed_sources(model)) is not None:
        return listed
    note = cache.note_path(identity)
    if known := read_checked(note):
        return list(json.loads(known))
    weights.missing(model)
    with closing(ChildProcess("The studio model", background=False)) as child:
        sources = child.call(weights.read_sources, model, progress=request.progress)
    with suppress(OSError):
        write_checked(note, json.dumps(sources).encode())
    return sources


def open_model(request: Request) -> LargeModel:
    model = request.model or weights.DEFAULT_MODEL
    identity = f"demucs {weights.identify(model)}"
    parts = parts_for(map(part_name, _sources_of(model, identity, request)))
    return Demucs(model, identity, weights.FALLBACK_SERVER, parts)


def split(recording: Tape, request: Request) -> Split:
    return split_with(open_model(request), recording, request)
