"""Train the shipped stem models again, from the recordings to the last step.

    python -m tools.reproduce_stems WORK AUDIO [--model playback] [--root /]

AUDIO holds songs/fit, songs/more and voices, and the Debian packages are installed or unpacked
under --root: docs/contributing/training.md lists both. The models appear in WORK. The same
command resumes.
"""

import argparse
import itertools
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SEED_COMMIT = "66ae761"
"""Both models go on from those of this commit, where this tool has the recipe that made them."""
FIRST_SEED = 20
CORES = 2
SOUNDFONTS = "MuseScore_General_Full.sf2", "FluidR3_GM.sf2"

MATERIAL = f"all --hold-out 0 --extra extra --extra-share 0.7 0.4 0.25 0.45 --cores {CORES}"
STAGES = {
    "playback": [
        "-o grown.npz --start-from seed-playback.npz --blocks 10 --backward-blocks 4 --disguised 0 "
        "--voiceless-floor 0.004 --steps 6200 --decay 0.75 --rate 0.0025 --seed 4",
        "-o playback.npz --start-from grown.npz --blocks 10 --backward-blocks 4 "
        "--steps 1200 --decay 0.95 --rate 0.0007 --seed 6",
    ],
    "live": [
        "-o live.npz --start-from seed-live.npz --latency live --blocks 5 --teacher playback.npz "
        "--disguised 0.1 --steps 1000 --decay 0.95 --rate 0.0007 --seed 5"
    ],
}
"""The runs of `train_stems` for each model, in order."""


def find(folder: Path, *patterns: str) -> list[Path]:
    """The files of each pattern in turn. Every pattern must have some."""
    found = [sorted(folder.glob(pattern), key=str) for pattern in patterns]
    for pattern, paths in zip(patterns, found, strict=True):
        if not paths:
            raise SystemExit(
                f"Nothing matches {folder / pattern}. See docs/contributing/training.md."
            )
    return [path for paths in found for path in paths]


def run(work: Path, tool: str, *arguments: object) -> None:
    start = f"import os; from tools.{tool} import main; os.chdir({str(work)!r}); main()"
    if subprocess.run([sys.executable, "-c", start, *map(str, arguments)]).returncode:
        raise SystemExit(f"{tool} stopped. The same command resumes.")


def link_songs(work: Path, audio: Path) -> None:
    (work / "all").mkdir(parents=True, exist_ok=True)
    for song in find(audio / "songs", "fit/*.mp4", "more/*"):
        if not (link := work / "all" / song.name).exists():
            link.symlink_to(song)


def make_material(work: Path, audio: Path, share: Path) -> None:
    games, band = share / "games", "fretsonfire/data/songs/sectoid/*"
    for pack in find(games, "nexuiz/data/music.pk3", "ufoai/base/0music.pk3"):
        with zipfile.ZipFile(pack) as archive:
            archive.extractall(work / "music")
    popular = [
        *find(games, "hedgewars/Data/Music/*.ogg", "supertuxkart/data/music/*.ogg"),
        *find(games, "singularity/music/*.ogg", "supertux2/music/*/*.ogg", f"{band}/song.ogg"),
        *find(work, "music/sound/**/*.ogg"),
    ]
    orchestral = [
        *find(games, "warzone2100/music/albums/*/*.opus", "wesnoth/*/data/core/music/*.ogg"),
        *find(work, "music/music/*.ogg"),
    ]
    speech = find(games, "fillets-ng/sound/*/cs/*.ogg", "fillets-ng/sound/*/nl/*.ogg")
    singing = ["--clips", 350, "--voices", *find(audio, "voices"), "--speech", *speech]
    batches = [
        singing,
        singing,
        ["--clips", 200, "--soundfont", *find(share / "sounds/sf2", *SOUNDFONTS)],
        ["--clips", 1500, "--music", *popular],
        ["--clips", 450, "--music", *orchestral],
        ["--clips", 60, "--other", *find(games, f"{band}/guitar.ogg")],
    ]

    def make(seed: int, options: list[object]) -> None:
        run(work, "make_material", "extra.part", "--seed", seed, *options)

    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(make, itertools.count(FIRST_SEED), batches))
    (work / "extra.part").rename(work / "extra")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("work", type=Path, help="a folder for the material and the checkpoints")
    parser.add_argument("audio", type=Path)
    parser.add_argument("--model", choices=STAGES, help="only this one")
    parser.add_argument("--root", type=Path, default=Path("/"))
    args = parser.parse_args()
    work, audio = args.work.resolve(), args.audio.resolve()
    if args.model == "live" and not (work / "playback.npz").exists():
        raise SystemExit("The playback model teaches the live one. Train it first.")
    link_songs(work, audio)
    for model in STAGES:
        name = f"{SEED_COMMIT}:rtsep/models/stems-{model}.npz"
        shown = subprocess.run(["git", "show", name], stdout=subprocess.PIPE)
        if shown.returncode:
            raise SystemExit("Run this in a clone of rtsep that has its whole history.")
        if not (seed := work / f"seed-{model}.npz").exists():
            seed.write_bytes(shown.stdout)
    if not (work / "extra").exists():
        make_material(work, audio, args.root.resolve() / "usr/share")
    for model in [args.model] if args.model else STAGES:
        for stage in STAGES[model]:
            run(work, "train_stems", *MATERIAL.split(), *stage.split())


if __name__ == "__main__":
    main()
