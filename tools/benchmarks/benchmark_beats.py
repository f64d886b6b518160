"""Measure how well and how fast rtsep finds the beat, and whether synced effects keep to it.

python -m tools benchmark_beats clips FOLDER      # Each clip has its labels in a .json file.
python -m tools benchmark_beats click SONG=BPM ...  # Songs that were made to a click.
python -m tools benchmark_beats length SONG       # Speed and memory, on 2 and on 20 minutes.
python -m tools benchmark_beats echo              # Needs ZamDelay as CLAP, VST3 and LV2.
"""

import argparse
import itertools
import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import soundfile

import rtsep
from rtsep.engine.hearing import hear_beat
from rtsep.music.keys import parse_key
from rtsep.music.tracking import fit_grid
from rtsep.plugins.catalogue import describe
from tools.training.score_beats import f_measure

_ODD_SPEED = 1.0137  # It keeps the tempo from being a round number, which the search prefers.
_DELAYS = {"CLAP": "clap:ZamDelay", "VST3": "vst3:ZamDelay", "LV2": "lv2:urn:zamaudio:ZamDelay"}
_ECHO_RATE, _ECHO_BPM = 48000, 97.3


def clips(folder: Path) -> None:
    scores: dict[str, list[float]] = {"beats": [], "downbeats": [], "key": []}
    for labels in sorted(folder.glob("*.json")):
        truth = json.loads(labels.read_text())
        grid = rtsep.analyse(*soundfile.read(labels.with_suffix(".ogg"), dtype="float32"))
        for name in ("beats", "downbeats"):
            if truth[name]:
                scores[name].append(f_measure(truth[name], getattr(grid, name)))
        if truth["key"]:
            scores["key"].append(bool(grid.key) and parse_key(grid.key) == parse_key(truth["key"]))
    for name, each in scores.items():
        print(f"{name}: mean {np.mean(each):.2f} of {len(each)}, worst {min(each):.2f}")


def click(songs: list[str]) -> None:
    """A grid at half or twice the tempo is judged as if it had been corrected."""
    for path, bpm in (song.rsplit("=", 1) for song in songs):
        audio, rate = soundfile.read(path, dtype="float32")
        fast_rate = round(rate * _ODD_SPEED)
        true_bpm, grid = float(bpm) * fast_rate / rate, rtsep.analyse(audio, fast_rate)
        if not grid.bpm:
            print(f"{path}: no beat was found")
            continue
        factor = 2.0 ** round(np.log2(grid.bpm / true_bpm))
        loops = np.subtract(grid.beats[round(32 * factor) :], grid.beats[: -round(32 * factor)])
        print(
            f"{path}: {true_bpm:.3f} BPM, found {factor:g} times that and "
            f"{grid.bpm / factor - true_bpm:+.4f}, {'steady' if grid.is_steady else 'varying'}; "
            f"eight bars are {1000 * np.abs(loops - 32 * 60 / true_bpm).max():.2f} ms off at worst"
        )


def length(song: Path) -> None:
    audio, rate = soundfile.read(song, 30 * 48000, dtype="float32", always_2d=True)
    stereo = audio[:, [0, -1]]
    rtsep.analyse(stereo[:rate], rate)  # It loads the kernels.
    for minutes in (2, 20):
        count = round(60 * minutes * rate / len(stereo))
        tracemalloc.start()
        start = time.process_time()
        fit_grid(hear_beat(itertools.repeat(stereo, count), rate))
        pace = count * len(stereo) / rate / (time.process_time() - start)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{minutes} minutes: {pace:.0f} times real time, {peak_mb:.1f} MB at the peak")


def _echo_error_ms(path: Path, bpm: float) -> float:
    sound, rate = soundfile.read(path)
    loud = np.flatnonzero(np.abs(sound[:, 0]) > 0.1)
    dry, echoed = loud[np.diff(loud, prepend=-rate) > rate // 10][:2]
    return float(1000 * ((echoed - dry) / rate - 60 / bpm))


def echo(folder: Path) -> None:
    """One tick on a beat goes through a delay of one beat, as it plays and in an export."""
    song, take, mix = (folder / f"{name}.wav" for name in ("tick", "take", "mix"))
    tick = np.zeros((round(1.8 * _ECHO_RATE), 2))
    tick[round(0.7 * _ECHO_RATE) :][:48] = 0.8
    soundfile.write(song, tick, _ECHO_RATE)
    for (kind, plugin), tempo in itertools.product(_DELAYS.items(), (1, 0.8)):
        sync = next(p.name for p in describe(plugin).parameters if p.label == "Sync BPM")
        with rtsep.Session("centre", devices=rtsep.DeviceSetup(silent=True)) as session:
            session.open(song)
            session.grid, session.tempo = (
                rtsep.Grid.steady(_ECHO_BPM, 2, downbeat_seconds=0.7),
                tempo,
            )
            session["master"].effects = [rtsep.Effect(plugin, {sync: True})]
            session.export(mix, force=True)
            session.record(take, force=True)
            session.play()
            session.wait()
        played, exported = (_echo_error_ms(path, tempo * _ECHO_BPM) for path in (take, mix))
        print(f"{kind} at {tempo:.0%}: {played:+.2f} ms as it plays, {exported:+.2f} ms exported")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    trials = parser.add_subparsers(dest="trial", required=True)
    trials.add_parser("clips").add_argument("folder", type=Path)
    trials.add_parser("click").add_argument("songs", nargs="+", metavar="SONG=BPM")
    trials.add_parser("length").add_argument("song", type=Path)
    trials.add_parser("echo")
    args = parser.parse_args()
    if args.trial == "clips":
        clips(args.folder)
    elif args.trial == "click":
        click(args.songs)
    elif args.trial == "length":
        length(args.song)
    else:
        with tempfile.TemporaryDirectory() as folder:
            echo(Path(folder))


if __name__ == "__main__":
    main()
