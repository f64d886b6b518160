"""Measure a video's picture against its sound, through a session, after seeks and at two tempos.

    python -m tools picture_sync

Stripes count the frames, and a rising tone tells the time in a recording of the output. Each
picture that a screen would be given is compared with the sound that the card is playing.
"""

import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import soundfile

import rtsep
from rtsep.karaoke.pictures import Picture

RATE, FRAME_RATE = 44100, 25
_LOWEST_HZ, _HZ_PER_SECOND = 500, 300
_SETTLING_SECONDS = 0.5


def make_video(path: Path, seconds: int = 6, codec: str = "libx264", start: int = 0) -> Path:
    times = np.arange(seconds * RATE).reshape(-1, 1, RATE // FRAME_RATE) / RATE
    tone = 0.3 * np.sin(2 * np.pi * times * (_LOWEST_HZ + _HZ_PER_SECOND * times / 2))
    with av.open(str(path), "w") as container:
        video = container.add_stream(codec, FRAME_RATE, width=64, height=48, gop_size=30)
        audio = container.add_stream("mp2" if codec == "mpeg2video" else "aac", RATE, layout="mono")
        for index, piece in enumerate(tone.astype(np.float32)):
            stripes = np.repeat(255 * (index >> np.arange(8) & 1), 8).astype(np.uint8)
            frame = av.VideoFrame.from_ndarray(np.tile(stripes[:, None], (48, 1, 3)))
            frame.pts, frame.time_base = index + FRAME_RATE * start, Fraction(1, FRAME_RATE)
            sound = av.AudioFrame.from_ndarray(piece, "fltp", "mono")
            sound.sample_rate, sound.pts = RATE, frame.pts * RATE // FRAME_RATE
            container.mux([*video.encode(frame), *audio.encode(sound)])
        container.mux([*video.encode(), *audio.encode()])
    return path


def time_shown(picture: Picture) -> float:
    """The middle of the frame's stay, read from its stripes."""
    bits = picture.pixels[24, 4::8, 1] > 127
    return (int(bits @ 2 ** np.arange(8)) + 0.5) / FRAME_RATE


def _time_heard(sound: np.ndarray, rate: int, seconds: float) -> float:
    piece = sound[round(seconds * rate) - 512 :][:1024, 0]
    hz = np.abs(np.fft.rfft(piece * np.hanning(len(piece)), rate)).argmax()
    return (hz - _LOWEST_HZ) / _HZ_PER_SECOND if piece.std() > 0.1 else np.nan


def errors_after_seeks(video: Path, tempo: float) -> np.ndarray:
    """In seconds. Positive means that the picture is early."""
    with rtsep.Session("centre", "playback", devices=rtsep.DeviceSetup(silent=True)) as session:
        session.open(video)
        session.tempo, seen, unrecorded = tempo, [], np.inf
        session.settle()
        session.record(video.with_name(f"{tempo}.wav"))
        session.play()
        for place in (6, 1, 4.5, 0.5, 7):
            session.seek(place)
            began = time.monotonic()
            while (elapsed := time.monotonic() - began) < 2:
                before, picture, after = session.status, session.singing.picture(), session.status
                assert before
                assert after
                # The card ran for a moment before the song began, and the recording trails it.
                made = after.frames / after.sample_rate
                unrecorded = min(unrecorded, made - (before.recorded_seconds or 0))
                if picture and elapsed > _SETTLING_SECONDS and before.frames == after.frames:
                    card = after.latency_seconds - after.processing_seconds
                    seen.append((made - card, time_shown(picture)))
                time.sleep(1 / 60)
        time.sleep(0.2)
        sound, rate = soundfile.read(*session.stop_recording())
    return (
        np.array([shown - _time_heard(sound, rate, at - unrecorded) for at, shown in seen]) / tempo
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        video = make_video(Path(folder, "video.mp4"), 10)
        for tempo in (1, 0.8):
            errors = 1000 * errors_after_seeks(video, tempo)
            errors = errors[~np.isnan(errors)]
            print(
                f"Tempo {tempo:.0%}: {len(errors)} pictures, median {np.median(errors):+.0f} ms, "
                f"worst {abs(errors).max():.0f} ms, {np.mean(abs(errors) <= 50):.1%} within 50"
            )


if __name__ == "__main__":
    main()
