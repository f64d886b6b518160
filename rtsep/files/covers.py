"""Cover pictures, known by their content and not by their label."""

import io
from contextlib import suppress
from typing import Any, NamedTuple

import av

FRONT = 3
"""ID3's number for a front cover, which FLAC and Ogg share."""

_LARGEST_BYTES = 16_000_000  # What a FLAC block can hold.
_MOST_PIXELS = 50_000_000
_MIMES = {
    b"\x89PNG": "image/png",
    b"\xff\xd8": "image/jpeg",
    b"GIF8": "image/gif",
    b"BM": "image/bmp",
    b"RIFF": "image/webp",
}
_PLAIN_CODECS = {"image/png": "png", "image/jpeg": "mjpeg"}


class Cover(NamedTuple):
    image: bytes
    kind: int = FRONT
    width: int = 0  # Known once it is `plain`.
    height: int = 0

    @property
    def mime(self) -> str:
        return next((m for mark, m in _MIMES.items() if self.image.startswith(mark)), "image/")

    @property
    def codec(self) -> str:
        return _PLAIN_CODECS[self.mime]

    def plain(self) -> "Cover | None":
        """As a JPEG or a PNG, which every format takes. None if it is damaged, or too large."""
        options = {"protocol_whitelist": "none", "max_pixels": str(_MOST_PIXELS)}
        with (
            suppress(av.FFmpegError, ValueError, LookupError, StopIteration),
            av.open(io.BytesIO(self.image), "r", options=options) as file,
        ):
            frame, image = next(file.decode(video=0)), self.image
            if self.mime not in _PLAIN_CODECS:
                encoder: Any = av.CodecContext.create("png", "w")
                encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "rgba"
                image = bytes([*encoder.encode(frame), *encoder.encode(None)][0])
            if len(image) <= _LARGEST_BYTES:
                return Cover(image, self.kind, frame.width, frame.height)
        return None
