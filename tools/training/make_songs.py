"""Make training songs with true stems, and with their beats and bars, from music that people wrote.

    python -m tools make_songs OUT --midi A.mid ... --kits FOLDER ... --soundfont A.sf2 ...

Each song is a folder in OUT/songs, with drums.flac, bass.flac, other.flac and beats.json. No two
have the same sounds. `--styles` adds accompaniments by MMA, and keeps their MIDI files in OUT/midi.
"""

import argparse
import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from rtsep.dsp.state import Floats2
from tools.training import studio
from tools.training.arrangements import Gear, draw_excerpt, record
from tools.training.kits import read_kit
from tools.training.players import open_soundfont
from tools.training.scores import Score, accompany, read_midi
from tools.training.studio import RATE

SONG_SHARE = 0.25
"""Of the excerpts, when there are both MIDI songs and styles."""


def write_song(folder: Path, stems: dict[str, Floats2], score: Score) -> None:
    """The stems are equally loud, and their sum does not clip."""
    folder.mkdir(parents=True, exist_ok=True)
    levelled = {name: studio.unit(audio) for name, audio in stems.items()}
    peak = np.sum([np.abs(audio) for audio in levelled.values()], axis=0).max()
    for name, audio in levelled.items():
        path = folder / f"{name}.flac"
        soundfile.write(path, audio * (0.95 / peak), RATE, compression_level=0)
    times = {"beats": score.beats, "downbeats": score.downbeats}
    rounded = {name: [round(time, 4) for time in values] for name, values in times.items()}
    (folder / "beats.json").write_text(json.dumps(rounded))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("out", type=Path)
    add("--midi", type=Path, nargs="*", default=[], help="General MIDI songs")
    add("--styles", type=Path, nargs="*", default=[], help="files of MMA's library")
    add("--mma", type=Path, default=Path("/usr/bin/mma"), help="the program that plays --styles")
    add("--kits", type=Path, nargs="+", required=True, help="Hydrogen kits, or folders of hits")
    add("--soundfont", type=Path, nargs="+", required=True)
    add("--songs", type=int, default=200)
    add("--seconds", type=float, default=10)
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    accompaniments = args.out / "midi"
    if args.styles and not args.mma.exists():
        parser.error(f"--styles needs MMA, which is not at {args.mma}")
    if args.styles and not accompaniments.exists():
        (partial := args.out / "midi.part").mkdir(parents=True, exist_ok=True)
        for number, style in enumerate(args.styles):
            accompany(style.resolve(), args.mma, partial, np.random.default_rng(number))
        if not any(partial.iterdir()):
            parser.error(f"{args.mma} played none of the styles")
        partial.rename(accompaniments)
    written = [read_midi(path) for path in args.midi]
    accompanied = [read_midi(path) for path in sorted(accompaniments.glob("*.mid"))]
    if not written and not accompanied:
        parser.error("there is no music to play: give --midi or --styles")
    with ExitStack() as stack:
        fonts = [stack.enter_context(open_soundfont(path)) for path in args.soundfont]
        gear = Gear([kit for folder in args.kits if (kit := read_kit(folder))], fonts)
        if not gear.kits:
            parser.error("--kits holds no drums with names such as kick, snare and hat")
        for number in range(args.songs):
            rng = np.random.default_rng([args.seed, number])
            scores = written if rng.random() < SONG_SHARE else accompanied
            score = draw_excerpt(scores or written or accompanied, args.seconds, rng)
            stems = record(score, gear, int(args.seconds * RATE), rng)
            if sum(audio.any() for audio in stems.values()) > 1:
                write_song(args.out / "songs" / f"{args.seed}-{number}-{score.name}", stems, score)


if __name__ == "__main__":
    main()
