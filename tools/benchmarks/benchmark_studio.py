"""Sets studio quality beside its peers, and listens to it over JACK.

    python -m tools benchmark_studio demucs SONG [--model FOLDER]     beside the demucs package
    python -m tools benchmark_studio mdx SONG --model FILE.onnx       beside audio-separator
    python -m tools benchmark_studio jack SONG [--model M]            beside `stems` alone

No run finds anything in the cache. No gain or delay is fitted between the two results.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

import rtsep
from rtsep.dsp.samples import Audio
from rtsep.files.reading import AudioFile
from rtsep.methods.whole.large import cache
from rtsep.methods.whole.large.scheduler import SCHEDULER
from rtsep.system.folders import cache_folder
from tools.rigs import jack

RATE = 44100
_POLL_SECONDS = 0.05


def agreement(ours: Audio, theirs: Audio) -> dict[str, float]:
    """In dB, over the whole and in its worst second."""
    seconds = len(ours) // RATE
    power, error = (
        np.square(sound[: seconds * RATE], dtype=float).reshape(seconds, -1).sum(axis=1)
        for sound in (theirs, ours - theirs)
    )
    return {
        "agreement_db": round(10 * np.log10(power.sum() / error.sum()), 1),
        "worst_second_db": round(10 * np.log10((power / error).min()), 1),
    }


def write_excerpt(args: argparse.Namespace, path: Path, peak: float) -> Audio:
    with AudioFile(args.song) as file:
        sound = soxr.resample(np.concatenate(list(file.blocks())), file.sample_rate, RATE)
    sound = sound[int(args.start * RATE) : int((args.start + args.seconds) * RATE)]
    sound *= peak / np.abs(sound).max()
    soundfile.write(path, sound, RATE, "FLOAT")
    return sound


def timed(*command: object, **environment: str) -> dict[str, float]:
    """The processor's time includes the command's own children."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run(
        [sys.executable, "-m", *map(str, command)], env=os.environ | environment, check=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {"cpu_seconds": round(spent, 1), "seconds": round(time.monotonic() - began, 1)}


def run_karaoke(args: argparse.Namespace, folder: Path) -> tuple[Audio, dict[str, float]]:
    """Its cache has the compiled kernels, and nothing else."""
    rtsep.remove_vocals(np.zeros((RATE, 2), np.float32), RATE)
    (folder / "cache").mkdir()
    for kept in cache_folder().iterdir():
        if kept.name != "stems":
            (folder / "cache" / kept.name).symlink_to(kept)
    model = ["--model", args.model] if args.model else []
    command = "karaoke", folder / "song.wav", "--studio", *model, "-o", folder / "ours.wav"
    cost = timed("rtsep", *command, RTSEP_CACHE_DIR=str(folder / "cache"))
    return soundfile.read(folder / "ours.wav", dtype="float32")[0], cost


def beside_demucs(args: argparse.Namespace, folder: Path) -> dict[str, object]:
    write_excerpt(args, folder / "song.wav", 0.5)
    ours, cost = run_karaoke(args, folder)
    model = ["--repo", args.model] if args.model else []
    options = "--shifts 0 --two-stems vocals --other-method minus --float32 --clip-mode none"
    their_cost = timed("demucs", *model, *options.split(), "-o", folder, folder / "song.wav")
    theirs = soundfile.read(folder / "htdemucs/song/minus_vocals.wav", dtype="float32")[0]
    return {**agreement(ours, theirs), "rtsep": cost, "demucs": their_cost}


def beside_audio_separator(args: argparse.Namespace, folder: Path) -> dict[str, object]:
    """The peer keeps the stems' scale only for a song that peaks at 1, and then gives 0.9 of it."""
    import torch
    from audio_separator.separator.architectures.mdx_separator import MDXSeparator

    song = write_excerpt(args, folder / "song.wav", 1)
    began, settings = time.monotonic(), json.loads(args.model.with_suffix(".json").read_text())
    ours = rtsep.separate(song, RATE, model=args.model).sources[0].audio
    seconds, began = time.monotonic() - began, time.monotonic()
    common = {
        "logger": logging.getLogger("peer"),
        "log_level": logging.WARNING,
        "torch_device": torch.device("cpu"),
        "onnx_execution_provider": ["CPUExecutionProvider"],
        "model_name": args.model.stem,
        "model_path": str(args.model),
        "model_data": settings,
        "normalization_threshold": 0.9,
        "amplification_threshold": 0,
        "output_single_stem": "neither",  # The arrays are enough.
        "sample_rate": RATE,
    }
    defaults = {"hop_length": 1024, "segment_size": 256, "overlap": 0.25, "enable_denoise": False}
    peer = MDXSeparator(common, defaults)
    peer.separate(str(folder / "song.wav"))
    rest = peer.secondary_source / 0.9
    vocals = song - rest if settings["primary_stem"] == "Vocals" else rest
    return {
        "vocals": agreement(ours, vocals),
        "backing": agreement(song - ours, song - vocals),
        "seconds": {"rtsep": round(seconds, 1), "peer": round(time.monotonic() - began, 1)},
    }


def peak_megabytes(pid: int) -> int:
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1024
    return 0


@contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        cache.cache_folder = lambda: Path(folder)
        yield


def listen(args: argparse.Namespace, *, studio: bool, seconds: float) -> dict[str, object]:
    devices, heard, child_peak = rtsep.DeviceSetup(output=jack.DEVICE), [], 0
    with empty_cache(), rtsep.Session("stems", devices=devices, karaoke=True) as session:
        session.studio_model, session.studio = args.model, studio
        began = time.monotonic()
        session.open(args.song, play=True)
        while not session.seconds:
            time.sleep(_POLL_SECONDS / 10)
        first_sound = time.monotonic() - began
        while session.playing and session.seconds < seconds:
            progress, child, status = session.studio_progress, SCHEDULER.child, session.status
            is_heard = bool(progress and progress.heard)
            heard.append((time.monotonic() - began, is_heard, status.dropouts))
            child_peak = max(child_peak, peak_megabytes(child.pid) if child else 0)
            time.sleep(_POLL_SECONDS)
        times, is_studio, dropouts = np.array(heard).T
        return {
            "first_sound_seconds": round(first_sound, 2),
            "until_studio_seconds": round(times[is_studio.argmax()], 1)
            if is_studio.any()
            else None,
            "studio_share": round(np.average(is_studio[1:], weights=np.diff(times)), 2),
            "handovers": int(np.abs(np.diff(is_studio)).sum()),
            "played_seconds": round(times[-1] - first_sound),
            "peak_megabytes": {"player": peak_megabytes(os.getpid()), "child": child_peak},
            "dropouts": status.dropouts,
            "dropouts_at": times[np.diff(dropouts, prepend=0) > 0].round(1).tolist(),
            "notices": [notice.text for notice in session.notices],
        }


def over_jack(args: argparse.Namespace, _: Path) -> dict[str, object]:
    jack.start_server(realtime=not args.no_realtime)
    listen(args, studio=False, seconds=1)  # To load the kernels.
    modes = {"stems": False, "studio": True}
    return {name: listen(args, studio=on, seconds=np.inf) for name, on in modes.items()}


def main() -> None:
    trials = {"demucs": beside_demucs, "mdx": beside_audio_separator, "jack": over_jack}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("trial", choices=trials)
    parser.add_argument("song", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--start", type=float, default=45, help="of the excerpt for the peers")
    parser.add_argument("--seconds", type=float, default=30, help="its length")
    parser.add_argument("--no-realtime", action="store_true", help="for jack: ordinary priority")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, empty_cache():
        print(json.dumps(trials[args.trial](args, Path(folder)), indent=2))


if __name__ == "__main__":
    main()
