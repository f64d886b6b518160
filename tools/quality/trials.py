"""Measurements beside the plain scores.

    python -m tools trials AUDIO [lock-on] [auto] [conditions] [pitch] [worst]

lock-on     how soon `live` hears a source that joins a mix
auto        what `auto` chooses for songs, and for pan-potted mixes
conditions  vocal removal at 48 kHz, 30 dB quieter, in mono, and with no voice to remove
pitch       how often a source shows a note, and the right one, on the Bach10 quartets
worst       draws the songs whose voice is removed worst, to worst.png
"""

import argparse
from pathlib import Path

import numpy as np
import soxr
from matplotlib.figure import Figure

import rtsep
from tools.quality.score import sdr
from tools.quality.suites import karaoke, panned, read
from tools.training.bands import place

ENTRY_SECONDS = 3
NEAR_PAN = 0.07  # About 3 degrees.


def lock_on(audio, seed):
    """Each source in turn is silent, then joins at the first moment that it plays in earnest."""
    waits, losses = [], []
    for case in panned(audio, np.random.default_rng(seed)):
        block = case.rate // 100
        for index, (image, angle) in enumerate(zip(case.images, case.angles, strict=True)):
            starts = range(ENTRY_SECONDS * case.rate, len(image) - 2 * case.rate, block)
            entry = next((s for s in starts if image[s : s + 10 * block].std() > image.std()), None)
            if entry is None:
                continue
            mix = np.delete(case.images, index, axis=0).sum(axis=0)
            mix[entry:] += image[entry:]
            engine, heard = rtsep.Engine(case.rate), []
            engine.process(mix[:entry])
            for start in range(entry, entry + 2 * case.rate, block):
                engine.process(mix[start : start + block])
                near = (
                    s for s in engine.sources if abs(s.position + 1 - angle * 4 / np.pi) < NEAR_PAN
                )
                heard.append(next(near, None))
            found = [step for step, source in enumerate(heard) if source]
            waits.append((found[0] + 1) / 100 if found else np.inf)
            losses.append(len({id(source) for source in heard[found[0] :]}) > 1 if found else False)
    waits = np.array(waits)
    within = ", ".join(
        f"{np.mean(waits <= limit):.0%} within {limit} s" for limit in (0.25, 0.5, 1)
    )
    print(f"lock-on, {len(waits)} entries: median {np.median(waits):.2f} s; {within}")
    print(f"  lost again, or passed to another source, in the first 2 s: {np.mean(losses):.0%}")


def auto(audio, seed):
    for suite, wanted in ((karaoke, "stems"), (panned, "spatial")):
        cases = suite(audio, np.random.default_rng(seed))
        right = [
            rtsep.separate(c.images.sum(axis=0), c.rate, latency="playback").method == wanted
            for c in cases
        ]
        print(f"auto chose {wanted} for {sum(right)} of {len(right)} in {suite.__name__}")


def conditions(audio, _):
    songs = [case.images for case in karaoke(audio, None)]
    changes = {
        "as they are": (44100, lambda x: x),
        "at 48 kHz": (48000, lambda x: soxr.resample(x, 44100, 48000)),
        "30 dB quieter": (44100, lambda x: x * np.float32(10**-1.5)),
        "in mono": (44100, lambda x: x.mean(axis=1)),
    }
    for latency in ("live", "playback"):
        for label, (rate, change) in changes.items():
            rows = []
            for voice, backing in (map(change, song) for song in songs):
                estimate = rtsep.remove_vocals(voice + backing, rate, latency)
                rows.append((sdr(voice, voice + backing - estimate), sdr(backing, estimate)))
            print(
                "{}, {}: vocals {:.2f}, backing {:.2f}".format(
                    latency, label, *np.median(rows, axis=0)
                )
            )
        intact = [
            sdr(backing, rtsep.remove_vocals(backing, 44100, latency)) for _, backing in songs
        ]
        print(f"{latency}, with no voice: backing {np.median(intact):.1f}")


def pitch(audio, _):
    """Against the notes that Duan and Pardo labelled, away from each note's first 0.15 s."""
    pans = {"violin": -0.75, "clarinet": -0.25, "saxophone": 0.25, "bassoon": 0.75}
    for method in ("spatial", "ase", "duet"):
        errors = []
        for folder in sorted(audio.glob("ensembles/bach10-*")):
            tracks = {name: read(folder / f"{name}.flac")[0] for name in pans}
            mix = sum(
                place(x * 0.04 / x.std(), (pans[name] + 1) * np.pi / 4)
                for name, x in tracks.items()
            )
            notes = [
                line.split("\t") for line in (folder / "notes.tsv").read_text().splitlines()[1:]
            ]
            engine = rtsep.Engine(44100, method)
            for step, block in enumerate(np.split(mix, range(4410, len(mix), 4410)), 1):
                engine.process(block)
                for name, start, end, note, _ in notes:
                    if float(start) + 0.15 < step / 10 < float(end):
                        hz = next(
                            (
                                s.pitch_hz
                                for s in engine.sources
                                if abs(s.position - pans[name]) < 0.1
                            ),
                            None,
                        )
                        errors.append(
                            abs(69 + 12 * np.log2(hz / 440) - int(note)) if hz else np.nan
                        )
        shown = np.array(errors)[~np.isnan(errors)]
        print(
            f"pitch, {method}: a note shows {len(shown) / len(errors):.0%} of the time, and "
            f"{np.mean(shown < 0.5):.0%} are right"
        )


def worst(audio, _):
    rows = []
    for case in karaoke(audio, None):
        mix = case.images.sum(axis=0)
        estimate = mix - rtsep.remove_vocals(mix, case.rate, "playback")
        if case.images[0].std() > mix.std() / 30:
            rows.append((sdr(case.images[0], estimate), case.name, mix, case.images[0], estimate))
    figure = Figure(figsize=(16, 12), dpi=90, layout="constrained")
    for line, (score, name, *sounds) in zip(figure.subplots(5, 3), sorted(rows), strict=False):
        top = 10 * np.log10(sounds[0].var()) - 18
        for axes, sound, title in zip(
            line, sounds, (name, "true voice", f"ours, {score:.1f} dB"), strict=True
        ):
            axes.specgram(
                sound.mean(axis=1) + 1e-9,
                NFFT=2048,
                Fs=44100,
                noverlap=1536,
                cmap="magma",
                vmin=top - 50,
                vmax=top,
            )
            axes.set(ylim=(0, 4000), title=title)
    figure.savefig("worst.png")


def main():
    trials = {
        "lock-on": lock_on,
        "auto": auto,
        "conditions": conditions,
        "pitch": pitch,
        "worst": worst,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("audio", type=Path)
    parser.add_argument("trials", nargs="+", choices=trials)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for name in args.trials:
        trials[name](args.audio, args.seed)


if __name__ == "__main__":
    main()
