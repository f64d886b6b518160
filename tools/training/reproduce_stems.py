"""Make both stem models from nothing: the material first, and then every step of training.

    python -m tools reproduce_stems WORK AUDIO [--library MUSDB18-HQ MOISESDB] [--device cuda]

AUDIO holds songs/fit, songs/more and voices, and the Debian packages are installed or unpacked
under --root: docs/contributing/training.md lists both. The models appear in WORK, as
stems-playback.npz and stems-live.npz. The same command resumes.
"""

import argparse
import math
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.training.libraries import add_library

FIRST_SEED = 20
SOUNDFONTS = "MuseScore_General_Full.sf2", "FluidR3_GM.sf2"
STYLES = [f"{library}/*.mma" for library in ("casio", "zoom", "kara", "pflib", "alexis", "stdlib")]

EXTRA_SHARES, EXTRA_SHARES_BESIDE_A_LIBRARY = (0.7, 0.7, 0.6, 0.55), (0.3, 0.2, 0.2, 0.2)
"""How often each stem comes from the material that is made here, and not from a recorded song."""
STAGES = {
    "playback": (48000, "--decay 0.6 --rate 0.003"),
    "live": (
        12000,
        "--start-from playback.npz --teacher playback.npz --latency live "
        "--disguised 0.1 --decay 0.7 --rate 0.002 --seed 1",
    ),
}
"""For each model, in order: its batches of four clips, and its options for `train_stems`."""
LOW_END_MIXTURES, LOW_END_BATCHES = 30000, 30000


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
    start = f"import os; from tools.training.{tool} import main; os.chdir({str(work)!r}); main()"
    if subprocess.run([sys.executable, "-c", start, *map(str, arguments)]).returncode:
        raise SystemExit(f"{tool} stopped. The same command resumes.")


def gather_songs(work: Path, audio: Path, libraries: list[Path]) -> None:
    """Artists that the figures are measured on are left out of the libraries."""
    (work / "all").mkdir(parents=True, exist_ok=True)
    for song in find(audio / "songs", "fit/*.mp4", "more/*"):
        if not (link := work / "all" / song.name).exists():
            link.symlink_to(song)
    measured = {song.name.split(" - ")[0] for song in audio.glob("songs/check/*")}
    for library in libraries:
        if not add_library(library, work / "all", measured):
            raise SystemExit(f"{library} holds no songs of MUSDB18, MUSDB18-HQ or MoisesDB.")


def make_material(work: Path, audio: Path, root: Path, cores: int, scale: float) -> None:
    share = root / "usr/share"
    games, bands = share / "games", "fretsonfire/data/songs"
    for pack in find(games, "nexuiz/data/music.pk3", "ufoai/base/0music.pk3"):
        with zipfile.ZipFile(pack) as archive:
            archive.extractall(work / "music")
    popular = [
        *find(games, "hedgewars/Data/Music/*.ogg", "supertuxkart/data/music/*.ogg"),
        *find(games, "singularity/music/*.ogg", "supertux2/music/*/*.ogg"),
        *find(games, f"{bands}/sectoid/*/song.ogg"),
        *find(work, "music/sound/**/*.ogg"),
    ]
    orchestral = [
        *find(games, "warzone2100/music/albums/*/*.opus", "wesnoth/*/data/core/music/*.ogg"),
        *find(work, "music/music/*.ogg"),
    ]
    speech = find(games, "fillets-ng/sound/*/cs/*.ogg", "fillets-ng/sound/*/nl/*.ogg")
    singing = ["--voices", *find(audio, "voices"), "--speech", *speech]
    kits = find(share, "hydrogen/data/drumkits/*", "lmms/samples/drums", "sonic-pi/samples")
    written = [
        *["--midi", *find(games, "openttd/baseset/openmsx/*.mid"), "--kits", *kits],
        *["--styles", *find(share / "mma/lib", *STYLES), "--mma", *find(root, "usr/bin/mma")],
        *["--soundfont", *find(share / "sounds/sf2", *SOUNDFONTS)],
    ]
    batches = [
        ("make_songs", "--songs", 900, written),
        ("make_material", "--clips", 350, singing),
        ("make_material", "--clips", 350, singing),
        ("make_material", "--clips", 700, ["--music", *popular]),
        ("make_material", "--clips", 200, ["--music", *orchestral]),
        ("make_material", "--clips", 200, ["--other", *find(games, f"{bands}/*/*/guitar.ogg")]),
    ]

    def make(index: int) -> None:
        tool, flag, count, options = batches[index]
        amount = flag, math.ceil(count * scale)
        run(work, tool, "extra.part", "--seed", FIRST_SEED + index, *amount, *options)

    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(make, range(len(batches))))
    (work / "extra.part").rename(work / "extra")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("work", type=Path, help="a folder for the material and the checkpoints")
    add("audio", type=Path)
    add("--library", type=Path, nargs="*", default=[], help="MUSDB18(-HQ) or MoisesDB, unpacked")
    add("--model", choices=STAGES, help="only this one")
    add("--cores", type=int, default=1, help="they share the same number of batches")
    add("--device", default="cpu", help="cuda, for a GPU")
    add("--scale", type=float, default=1, help="times the material and the steps: 0.001 to try it")
    add("--root", type=Path, default=Path("/"))
    args = parser.parse_args()
    work, audio = args.work.resolve(), args.audio.resolve()
    if args.cores < 1 or args.scale <= 0:
        parser.error("--cores and --scale must be above 0")
    if args.model == "live" and not (work / "playback.npz").exists():
        raise SystemExit("The playback model teaches the live one. Train it first.")
    gather_songs(work, audio, args.library)
    if not (work / "extra").exists():
        make_material(work, audio, args.root.resolve(), args.cores, args.scale)
    shares = EXTRA_SHARES_BESIDE_A_LIBRARY if args.library else EXTRA_SHARES
    material = ["all", "--hold-out", 0, "--extra", "extra", "--extra-share", *shares]
    # A GPU serves one process.
    cores = args.cores if args.device == "cpu" else 1
    for model in [args.model] if args.model else STAGES:
        batches, options = STAGES[model]
        budget = ["--steps", math.ceil(batches * args.scale / cores), "--cores", cores]
        given = *material, *budget, "--device", args.device, *options.split()
        run(work, "train_stems", *given, "-o", f"{model}.npz")
        mixtures = ["--mixtures", math.ceil(LOW_END_MIXTURES * args.scale), "--seed", 2]
        steps = math.ceil(LOW_END_BATCHES * args.scale / args.cores)
        given = *material, *mixtures, "--steps", steps, "--cores", args.cores
        run(work, "train_low_end", *given, "--model", f"{model}.npz", "-o", f"stems-{model}.npz")


if __name__ == "__main__":
    main()
