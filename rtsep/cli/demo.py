"""`rtsep demo`: separates a built-in piece blindly, measures the result, and plays it."""

import json
from argparse import Namespace
from itertools import count
from pathlib import Path
from time import sleep
from typing import Any

import numpy as np

from rtsep.cli.console import pan_label, say, show
from rtsep.cli.plot import Plot
from rtsep.dsp.compiling import compile_together
from rtsep.dsp.samples import Audio
from rtsep.engine.core import RUN
from rtsep.engine.planning import Plan, plan_recording
from rtsep.engine.rendering import Rendering
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.encoding import Encoding, encode
from rtsep.files.reading import AudioFile
from rtsep.files.writing import replacing
from rtsep.library import remove_vocals
from rtsep.locate.locator import LOCATE
from rtsep.locate.survey import TAKE
from rtsep.methods.splitter import make_splitter
from rtsep.session import demo_music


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


def _save(path: Path, audio: Audio) -> Path:
    with replacing(path) as file:
        encode([audio], file, Encoding(".wav", demo_music.RATE, 2, "float"))
    return path


def _separate_band(folder: Path) -> tuple[list[Path], list[dict[str, Any]]]:
    truths = demo_music.band()
    mix = np.sum(list(truths.values()), axis=0)
    rendering = Rendering(
        demo_music.RATE,
        plan_recording(Settings("spatial"), demo_music.RATE, lambda: [mix]),
        mix=False,
        parts=True,
    )
    plot, sounds = Plot(rendering.processor), dict[int, Audio]()
    for start, _, parts in rendering.run([mix], fine=True):
        plot.sample(start)
        for slot, part in parts.items():
            sounds.setdefault(slot, np.zeros_like(mix))[start : start + len(part)] = part
    *found, residual = rendering.summaries()
    paths, rows = [_save(folder / "mix.wav", mix)], list[dict[str, Any]]()
    for source in found:
        score, instrument = max(
            (sdr(truth, sounds[source.slot]), name) for name, truth in truths.items()
        )
        paths.append(_save(folder / f"{source.name}.wav", sounds[source.slot]))
        rows.append(
            {
                "name": source.name,
                "instrument": instrument,
                "pan": round(source.pan, 2),
                "sdr_db": score,
            }
        )
    _save(folder / "residual.wav", sounds[residual.slot])
    plot.save(folder / "plot.png", "The demo piece, separated blindly", [*found, residual])
    return paths, rows


def _play(paths: list[Path]) -> None:
    from rtsep.device.stream import DeviceSetup, Stream

    try:
        for path in paths:
            with (
                AudioFile(path) as file,
                Stream(Plan(Settings("centre", "live")), DeviceSetup(), file) as stream,
            ):
                say(f"Playing {path} (Ctrl-C stops)")
                while not stream.finished:
                    sleep(0.05)
                    stream.check()
    except RtsepError as error:
        say(f"Not playing, so open the files to listen. {error}")
    except KeyboardInterrupt:
        say("Stopped.")


def demo(args: Namespace) -> int:
    folder = _folder(args)
    say("Synthesising four instruments, one of them moving, and separating their mix.")
    stages = (
        make_splitter(name, demo_music.RATE, "offline", None).stage for name in ("spatial", "stems")
    )
    compile_together([LOCATE, *(stage.routine for stage in stages), RUN, TAKE])
    paths, rows = _separate_band(folder)
    say("Now a song whose voice, bass and drums all sit in the centre.")
    voice, backing = demo_music.song()
    estimate = remove_vocals(voice + backing, demo_music.RATE)
    paths += [
        _save(folder / "song.wav", voice + backing),
        _save(folder / "song-karaoke.wav", estimate),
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
