"""Cache files that carry a checksum, so that one which was cut or damaged counts as missing."""

import uuid
import zlib
from pathlib import Path

_CHECKSUM_BYTES = 4


def _checksum(content: bytes) -> bytes:
    # It starts from 1, so that a file of four zeros does not pass for one with no content.
    return zlib.crc32(content, 1).to_bytes(_CHECKSUM_BYTES, "little")


def write_checked(path: Path, content: bytes) -> None:
    """Write the file whole or not at all. Several processes may write it at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex[:16]}.part")
    try:
        partial.write_bytes(content + _checksum(content))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_checked(path: Path) -> bytes | None:
    """Return what was written, or None if the file is missing, unreadable or damaged."""
    try:
        whole = path.read_bytes()
    except OSError:
        return None
    content, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
    return content if checksum == _checksum(content) else None
