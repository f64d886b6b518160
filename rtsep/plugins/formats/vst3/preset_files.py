"""`.vstpreset` files: a header that names the plugin, chunks of state, and a list of them."""

import os
import struct
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from rtsep.errors import RtsepError

_HEADER = struct.Struct("<4si32sq")  # A mark, the version, the class's id, and the list's place.
_LIST, _ENTRY = struct.Struct("<4si"), struct.Struct("<4sqq")


def _folders() -> list[str]:
    if sys.platform == "darwin":
        return ["~/Library/Audio/Presets", "/Library/Audio/Presets"]
    if sys.platform == "win32":
        return [rf"{root}\VST3 Presets" for root in ("~\\Documents", "%APPDATA%", "%PROGRAMDATA%")]
    return ["~/.vst3/presets", "/usr/share/vst3/presets", "/usr/local/share/vst3/presets"]


def find(location: str, class_id: bytes) -> dict[str, object]:
    """Map names to the paths of one plugin's files, in its bundle and in the usual folders."""
    parsed = uuid.UUID(bytes_le=class_id) if sys.platform == "win32" else uuid.UUID(bytes=class_id)
    found: dict[str, object] = {}
    for folder in (location, *map(os.path.expandvars, _folders())):
        for path in sorted(Path(folder).expanduser().glob("**/*.vstpreset")):
            with suppress(OSError, struct.error), path.open("rb") as file:
                mark, _, owner, _ = _HEADER.unpack(file.read(_HEADER.size))
                if (mark, owner.lower()) == (b"VST3", parsed.hex.encode()):
                    found.setdefault(path.stem, str(path))
    return found


def read(path: str) -> tuple[bytes, bytes]:
    """Return the processor's state and the controller's."""
    data, chunks = Path(path).read_bytes(), {}
    try:
        place = _HEADER.unpack_from(data)[3]
        for index in range(_LIST.unpack_from(data, place)[1]):
            name, start, size = _ENTRY.unpack_from(data, place + _LIST.size + index * _ENTRY.size)
            chunks[name] = data[start : start + size]
    except struct.error:
        raise RtsepError(f"{path} is damaged") from None
    return chunks.get(b"Comp", b""), chunks.get(b"Cont", b"")
