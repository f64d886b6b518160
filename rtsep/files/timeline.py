"""Keeps decoded sound at its place in time, where a file has gaps or damage."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import av

LONGEST_GAP_SECONDS = 600
"""A longer jump is a new clock, as where recordings were joined, and the sound goes straight on."""
LONGEST_OVERLAP_SECONDS = 1
UNTIMED_FORMATS = ("mp3", "aac", "ac3", "eac3")
"""Bare frames with no timestamps: only the count of bytes says how much was lost."""

_SHORTEST_GAP_SECONDS = 0.015  # Under one packet of the usual codecs.
_SHORTEST_OVERLAP_SECONDS = 0.04  # A picture's frame.
_ROUNDING_SECONDS = 0.0015  # Matroska counts in milliseconds.
_PROOF_SECONDS = 0.25  # Browsers and phones stamp packets unevenly, so a jump has to last.
_TAG_MARKS = (b"ID3\x02\0", b"ID3\x03\0", b"ID3\x04\0", b"APETAGEX")


class Decoded(NamedTuple):
    frame: av.AudioFrame
    seconds: float | None  # On the file's clock.
    after_damage: bool

    @property
    def length_seconds(self) -> float:
        return self.frame.samples / self.frame.sample_rate


class Gap(NamedTuple):
    at_seconds: float  # On the file's clock.
    seconds: float  # Below zero, what follows overlaps what came before.
    is_damage: bool


class Decoder:
    """Turns packets into frames, and goes on past those that are damaged."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self.failed = False  # Since the last frame.
        if context.name == "flac":  # Without its checksums, damage comes out as loud noise.
            context.options = {"err_detect": "crccheck+explode"}

    def _decode(self, packet: Any) -> list[av.AudioFrame]:
        with suppress(av.FFmpegError):
            return self._context.decode(packet)
        if self._context.name == "flac":  # It may change its depth, which needs a new decoder.
            fresh = Decoder(av.CodecContext.create("flac", "r"))._context
            with suppress(av.FFmpegError):
                frames, self._context = fresh.decode(packet), fresh
                return frames
        self.failed = True
        return []

    def stamped(self, packets: Iterator[Any]) -> Iterator[Decoded]:
        """Timed by the file's stamps. FLAC's count frames, and mean nothing at another rate."""
        rate, trusted = self._context.sample_rate, True
        for packet in packets:
            for frame in self._decode(packet):
                trusted &= frame.sample_rate == rate or self._context.name != "flac"
                yield Decoded(frame, frame.time if trusted else None, self.failed)
                self.failed = False

    def counted(self, packets: Iterator[Any], start_seconds: float) -> Iterator[Decoded]:
        """Timed by counting. Damaged bytes last as long as good ones have, in whole packets."""
        seconds, good_bytes, good_packets, end, is_tag = start_seconds, 0, 0, 0, False
        for packet in packets:
            if not (frames := self._decode(packet)):
                is_tag |= self.failed and any(mark in bytes(packet) for mark in _TAG_MARKS)
                continue
            if self.failed and good_packets and not is_tag:
                lost_packets = round(((packet.pos or 0) - end) * good_packets / good_bytes)
                seconds += max(0, lost_packets) * frames[0].samples / frames[0].sample_rate
            good_bytes, good_packets = good_bytes + packet.size, good_packets + 1
            end, is_tag = (packet.pos or 0) + packet.size, False
            for frame in frames:
                yield Decoded(frame, seconds, self.failed)
                seconds, self.failed = seconds + frame.samples / frame.sample_rate, False


def _lasting_jump(ahead: deque[Decoded], due_seconds: float) -> float:
    """How late all of these frames are, or below zero, how early."""
    jumps = []
    for each in ahead:
        if each.seconds is not None:
            jumps.append(each.seconds - due_seconds)
        due_seconds += each.length_seconds
    return max(0, min(jumps)) + min(0, max(jumps))


def with_gaps(
    frames: Iterator[Decoded], start_seconds: float, *, overlaps: bool
) -> Iterator[av.AudioFrame | Gap]:
    """The frames, and the gaps between them. `overlaps` is for sound that follows a picture."""
    ahead, seconds, clock_offset = deque[Decoded](), start_seconds, 0.0
    while first := ahead.popleft() if ahead else next(frames, None):
        least = _ROUNDING_SECONDS if first.after_damage else _SHORTEST_GAP_SECONDS
        jump = 0 if first.seconds is None else first.seconds - clock_offset - seconds
        if jump > least or jump < -(_SHORTEST_OVERLAP_SECONDS if overlaps else 1):
            ahead.appendleft(first)
            while sum(each.length_seconds for each in ahead) < _PROOF_SECONDS:
                if (following := next(frames, None)) is None:
                    break
                ahead.append(following)
            jump = _lasting_jump(ahead, seconds + clock_offset)
            ahead.popleft()
        if not -LONGEST_OVERLAP_SECONDS <= jump <= LONGEST_GAP_SECONDS:
            clock_offset, jump = clock_offset + jump, 0
        elif not (jump > least or (overlaps and jump < -_SHORTEST_OVERLAP_SECONDS)):
            jump = 0
        if jump or first.after_damage:
            yield Gap(seconds, jump, first.after_damage)
        yield first.frame
        seconds += jump + first.length_seconds
