"""`rtsep demo`: separates a built-in piece blindly, measures the result, and plays it."""

import json
from argparse import Namespace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rtsep import RtsepError, Session, remove_vocals
from rtsep.cli.console import say, show
from rtsep.dsp.samples import Audio
from rtsep.methods.registry import BY_INSTRUMENT, BY_POSITION
from rtsep.session import demo_music
from rtsep.session.demo import compile_demo, write_sound
from rtsep.system.text import pan_label


def sdr(truth: Audio, estimate: Audio) -> float:
    return round(float(10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))), 1)


def _folder(args: Namespace) -> Path:
    if (
        args.out
        and args.out.exists()
        and not args.force
        and (not args.out.is_dir() or any(args.out.iterdir()))
    ):
        raise RtsepError(f"{args.out} already exists. Choose another folder, or add --force.")
    names = (Path("rtsep-demo" if number == 1 else f"rtsep-demo-{number}") for number in count(1))
    return Path(args.out or next(name for name in names if args.force or not name.exists()))


def _separate_band(folder: Path) -> tuple[list[Path], list[dict[str, Any]]]:
    truths = demo_music.band()
    paths, rows = [write_sound(folder / "mix.wav", np.sum(list(truths.values()), axis=0))], []
    with Session(BY_POSITION) as session:
        session.open(paths[0])
        session.settle()
        session.export(folder, sources=True, plot=True, force=True)
        for source in (channel for channel in session.channels.values() if channel.is_source):
            paths.append(folder / f"{source.name}.wav")
            sound = soundfile.read(paths[-1], dtype="float32")[0]
            score, instrument = max((sdr(truth, sound), name) for name, truth in truths.items())
            pan = round(source.position, 2)
            rows.append(
                {"name": source.name, "instrument": instrument, "pan": pan, "sdr_db": score}
            )
    return paths, rows


def _play(paths: list[Path]) -> None:
    try:
        with Session(BY_INSTRUMENT, "playback") as session:
            for path in paths:
                session.open(path, play=True)
                say(f"Playing {path} (Ctrl-C stops)")
                session.wait()
    except RtsepError as error:
        say(f"Not playing, so open the files to listen. {error}")
    except KeyboardInterrupt:
        say("Stopped.")


def demo(args: Namespace) -> int:
    folder = _folder(args)
    say("Synthesising four instruments, one of them moving, and separating their mix.")
    compile_demo()
    paths, rows = _separate_band(folder)
    say("Now a song whose voice, bass and drums all sit in the centre.")
    voice, backing = demo_music.song()
    estimate = remove_vocals(voice + backing, demo_music.RATE)
    paths += [
        write_sound(folder / "song.wav", voice + backing),
        write_sound(folder / "song-karaoke.wav", estimate),
    ]
    karaoke = {
        "backing_sdr_db": sdr(backing, estimate),
        "untouched_sdr_db": sdr(backing, voice + backing),
    }
    if args.json:
        print(json.dumps({"folder": str(folder), "sources": rows, "karaoke": karaoke}, indent=2))
    else:
        show(f"Found {len(rows)} sources:")
        for row in rows:
            place = f"pan {pan_label(row['pan']):4}"
            show(f"  {row['name']}  {row['instrument']:7} {place} SDR {row['sdr_db']} dB")
        before, after = karaoke["untouched_sdr_db"], karaoke["backing_sdr_db"]
        show(f"Removing the voice took the backing's SDR from {before} to {after} dB.")
        show(f"The sounds and a picture are in {folder.resolve()}")
        show("On your own song:  rtsep karaoke SONG  or  rtsep separate SONG -o stems")
    if not args.no_play:
        _play(paths)
    return 0
