"""How a stream is running, as plain data."""

from dataclasses import dataclass

from rtsep.device.stream import Stream


@dataclass(frozen=True)
class Status:
    method: str  # The one that is being heard.
    by_position: bool
    input: str | None  # The devices' names.
    output: str
    silent: bool  # It runs without a sound card.
    sample_rate: int
    frames: int  # Since the song or the input began.
    latency_seconds: float  # The whole delay, with the devices' buffers.
    processing_seconds: float  # Our part of that.
    load: float  # The share of its time that the sound takes to make.
    dropouts: int
    input_db: float
    limiting: bool
    transposes: bool  # Whether the key can change.
    recorded_seconds: float | None
    buffer_frames: int
    microphone_latency_seconds: float | None  # How late singers hear themselves.


def status_of(stream: Stream) -> Status:
    recorder = stream.recorder
    return Status(
        method=stream.processor.settings.method,
        by_position=stream.processor.by_position,
        input=str(stream.input) if stream.input else None,
        output=str(stream.output),
        silent=stream.silent,
        sample_rate=stream.sample_rate,
        frames=stream.frames,
        latency_seconds=stream.latency_seconds,
        processing_seconds=stream.processing_seconds,
        load=stream.load,
        dropouts=stream.dropouts,
        input_db=stream.input_db,
        limiting=stream.limiting,
        transposes=stream.feeder is not None,
        recorded_seconds=recorder.frames / stream.sample_rate if recorder else None,
        buffer_frames=stream.buffer_frames,
        microphone_latency_seconds=stream.microphone_latency_seconds,
    )
