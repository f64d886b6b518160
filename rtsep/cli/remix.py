"""`rtsep remix`, and the saving half of `rtsep karaoke`: one new mix of each input."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from rtsep.cli.batch import output_from, run_batch
from rtsep.cli.options import key_and_tempo, open_saved_remix, settings_from
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.encoding import FORMATS, suffix_for
from rtsep.files.exporting import Export, save_mix
from rtsep.files.naming import find_inputs
from rtsep.files.reading import PIPE, AudioFile
from rtsep.files.reports import Report
from rtsep.methods.registry import READY


def _is_folder(path: Path) -> bool:
    return path != PIPE and (path.is_dir() or not (path.suffix or path.exists()))


def _destination(base: Path, source: AudioFile, name: Path, args: Namespace, several: bool) -> Path:
    if base == PIPE or not (several or _is_folder(base)):
        return base
    suffix = f".{args.format.lstrip('.')}" if args.format else suffix_for(source)
    return base / name.parent / f"{name.name}{suffix}"


def save_remixes(args: Namespace, settings: Settings, vocals: Path | None = None) -> int:
    semitones, tempo = key_and_tempo(args)
    ready, bases = settings.method == READY, [args.out, *([vocals] if vocals else [])]
    inputs = find_inputs(args.inputs, whole_folders=ready)
    several = len(inputs) > 1 or (not ready and any(path.is_dir() for path in args.inputs))
    if vocals and (vocals == PIPE or vocals.resolve() == args.out.resolve()):
        raise RtsepError("The voice needs a file or folder of its own. Give --vocals another name.")
    if args.out == PIPE and (
        several or args.json or getattr(args, "plot", False) or args.depth or args.format
    ):
        raise RtsepError(
            "A pipe carries one WAV of floats: it takes one input, and none of --json, "
            "--plot, --depth and --format."
        )
    if args.out == PIPE and sys.stdout.isatty():
        raise RtsepError("Standard output is a terminal. Pipe it somewhere, or give -o a file.")
    for base in bases:
        if several and not base.is_dir() and (base.exists() or base.suffix.lower() in FORMATS):
            raise RtsepError(f"Several inputs need a folder to go to, and {base} is a file's name.")
        if (
            args.format
            and not (several or _is_folder(base))
            and base.suffix.lower() != f".{args.format.lstrip('.')}"
        ):
            raise RtsepError(
                f"--format is for a folder. To write one file, end the name {base} with its suffix."
            )
    output = replace(output_from(args, inputs), semitones=semitones, tempo=tempo)

    def work(export: Export, name: Path) -> Report:
        paths = [_destination(base, export.file, name, args, several) for base in bases]
        return save_mix(export, output, *paths)

    return run_batch(args, inputs, settings, work)


def remix(args: Namespace) -> int:
    return save_remixes(args, settings_from(args, **open_saved_remix(args)))
