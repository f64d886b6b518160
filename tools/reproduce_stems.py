"""Train the shipped stem models again, from the recordings to the last step.

    python -m tools.reproduce_stems WORK AUDIO [--model playback] [--root /]

AUDIO holds songs/fit, songs/more and voices, and the Debian packages are installed or unpacked
under --root: docs/contributing/training.md lists both. The models appear in WORK. The same
command resumes.
"""

import argparse
import subprocess
import sys
import zipfile
from pathlib import Path

SEED_COMMIT = "24693fc"
"""Both models go on from those of this commit, where this tool has the recipe that made them."""
FIRST_SEED = 10
SOUNDFONTS = "MuseScore_General_Full.sf2", "FluidR3_GM.sf2"

MATERIAL = "all --hold-out 0 --extra extra --extra-share 0.65 0.4 0.25 0.45"
RUNS = {
    "playback": "--steps 4400 --decay 0.8 --rate 0.0015 --seed 2",
    "live": "--latency live --blocks 5 --teacher seed-playback.npz "
    "--steps 2000 --decay 0.8 --rate 0.0015 --seed 3",
}
"""The options of `train_stems` for each model."""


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
    batches = [
        ["--clips", 150, "--soundfont", *find(share / "sounds/sf2", *SOUNDFONTS)],
        ["--clips", 300, "--voices", *find(audio, "voices"), "--speech", *speech],
        ["--clips", 700, "--music", *popular],
        ["--clips", 250, "--music", *orchestral],
        ["--clips", 60, "--other", *find(games, f"{band}/guitar.ogg")],
    ]
    for seed, options in enumerate(batches, FIRST_SEED):
        run(work, "make_material", "extra.part", "--seed", seed, *options)
    (work / "extra.part").rename(work / "extra")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("work", type=Path, help="a folder for the material and the checkpoints")
    parser.add_argument("audio", type=Path)
    parser.add_argument("--model", choices=RUNS, help="only this one")
    parser.add_argument("--root", type=Path, default=Path("/"))
    args = parser.parse_args()
    work, audio = args.work.resolve(), args.audio.resolve()
    link_songs(work, audio)
    for model in RUNS:
        name = f"{SEED_COMMIT}:rtsep/models/stems-{model}.npz"
        shown = subprocess.run(["git", "show", name], stdout=subprocess.PIPE)
        if shown.returncode:
            raise SystemExit("Run this in a clone of rtsep that has its whole history.")
        if not (seed := work / f"seed-{model}.npz").exists():
            seed.write_bytes(shown.stdout)
    if not (work / "extra").exists():
        make_material(work, audio, args.root.resolve() / "usr/share")
    for model in [args.model] if args.model else RUNS:
        files = "-o", f"{model}.npz", "--start-from", f"seed-{model}.npz"
        run(work, "train_stems", *MATERIAL.split(), *files, *RUNS[model].split())


if __name__ == "__main__":
    main()
