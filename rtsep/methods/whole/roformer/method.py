"""`roformer`: the stems of the person's own checkpoint, and the rest from the built-in network."""

from rtsep.dsp.weights import SHIPPED
from rtsep.errors import RtsepError
from rtsep.methods.whole.large.method import split_with
from rtsep.methods.whole.large.model import LargeModel, digest_of, require
from rtsep.methods.whole.request import Request, Split
from rtsep.methods.whole.roformer.config import read_config
from rtsep.methods.whole.roformer.model import Roformer
from rtsep.methods.whole.tape import Tape


def open_model(request: Request) -> LargeModel:
    if not (path := request.model):
        raise RtsepError("The roformer method has no model of its own. Choose a .ckpt file for it.")
    assert request.split_stems
    require("yaml", "A RoFormer model", "studio")
    try:
        config = read_config(path)
        digests = [digest_of(file) for file in (path, config.path, SHIPPED / "stems-playback.npz")]
    except OSError as error:
        raise RtsepError(f"Cannot read the model {path}: {str(error.strerror).lower()}.") from None
    identity = f"roformer {digests} {config.karaoke}"
    return Roformer(path.absolute(), config, identity, request.split_stems)


def split(recording: Tape, request: Request) -> Split:
    return split_with(open_model(request), recording, request)
