"""`mdx`: one stem from the person's own MDX-Net model, and the others from the built-in network."""

from rtsep.dsp.weights import SHIPPED
from rtsep.errors import RtsepError
from rtsep.methods.whole.large.method import split_with
from rtsep.methods.whole.large.model import LargeModel, digest_of
from rtsep.methods.whole.mdx.model import Mdx
from rtsep.methods.whole.mdx.settings import read_settings
from rtsep.methods.whole.request import Request, Split
from rtsep.methods.whole.tape import Tape


def open_model(request: Request) -> LargeModel:
    if not (path := request.model):
        raise RtsepError("The mdx method has no model of its own. Choose an .onnx file for it.")
    assert request.split_stems
    try:
        digests = digest_of(path), digest_of(SHIPPED / "stems-playback.npz")
        settings = read_settings(path)
    except OSError as error:
        raise RtsepError(f"Cannot read the model {path}: {str(error.strerror).lower()}.") from None
    return Mdx(path.absolute(), settings, f"mdx {digests} {settings}", request.split_stems)


def split(recording: Tape, request: Request) -> Split:
    return split_with(open_model(request), recording, request)
