"""`rtsep remix`, and the saving half of `rtsep karaoke`: one new mix of each input."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsep.audio.encoding import FORMATS, Encoding, check_suffix
from rtsep.audio.naming import find_inputs
from rtsep.audio.reading import PIPE
from rtsep.audio.transposing import Transposer
from rtsep.audio.writing import Spool, check_destination, finish, fold, stream_header
from rtsep.cli.batch import Job, Report, run_batch
from rtsep.cli.options import key_and_tempo, settings_from
from rtsep.dsp.samples import Audio
from rtsep.engine.rules import place_of
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError

_VOCALS_SLOT = 0


class _Pipe:
    """Standard output, as a WAV of floats that is written as it is made."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._channels = channels
        sys.stdout.buffer.write(stream_header(sample_rate, channels))

    def write(self, stereo: Audio) -> None:
        sys.stdout.buffer.write(np.ascontiguousarray(fold(stereo, self._channels)).data)
        sys.stdout.buffer.flush()


def _is_folder(path: Path) -> bool:
    return path.is_dir() or not (path.suffix or path.exists())


def _destination(base: Path, job: Job, args: Namespace, several: bool) -> Path:
    if base == PIPE or not (several or _is_folder(base)):
        return base
    own = job.file.path.suffix.lower()
    suffix = f".{args.format.lstrip('.')}" if args.format else own if own in FORMATS else ".wav"
    return base / job.name.parent / f"{job.name.name}{suffix}"


def _unmatched_rules(settings: Settings, report: Report) -> list[str]:
    found = {source["name"]: source["pan"] for source in report["sources"]}
    notes = []
    for rule in settings.rules:
        name = f"source-{rule.source}" if rule.source.isdecimal() else rule.source
        place = None if name in found else place_of(rule.source)
        missed = (
            not any(place[0] <= pan < place[1] for pan in found.values())
            if place
            else name.startswith("source-") and name not in found
        )
        if missed and report["method"] not in ("stems", "centre"):
            notes.append(
                f"No source matches {rule.source!r}. Found: "
                f"{', '.join(f'{n} at {p:+.2f}' for n, p in found.items()) or 'none'}."
            )
    return notes


def _remix_one(
    job: Job, settings: Settings, args: Namespace, paths: list[Path], inputs: list[Path]
) -> Report:
    """`paths` are for the mix and, if there are two, for the voice alone."""
    file, (semitones, tempo) = job.file, key_and_tempo(args)
    shape = file.sample_rate, min(file.channels, 2)
    picture = paths[0].with_suffix(".png") if getattr(args, "plot", False) else None
    written = [path for path in [*paths, picture] if path and path != PIPE]
    for path in written:
        check_destination(path, force=args.force, inputs=inputs)
    encodings = {
        path: Encoding(
            check_suffix(path),
            *shape,
            args.depth or file.depth,
            file,
            with_picture=True,
            tempo=tempo,
        )
        for path in paths
        if path != PIPE
    }
    if (
        args.out == PIPE
    ):  # The input may be a pipe too, and then cannot be read again for its cover.
        encodings = {
            path: replace(encoding, with_picture=False) for path, encoding in encodings.items()
        }
    rendering, plot = job.render(settings, mix=True, parts=len(paths) > 1), None
    if picture:
        from rtsep.cli.plot import Plot

        plot = Plot(rendering.rig)
    with ExitStack() as stack:
        sinks = [
            _Pipe(*shape) if path == PIPE else stack.enter_context(Spool(path, *shape))
            for path in paths
        ]
        changed = (semitones, tempo) != (0, 1)
        transposers = (
            [Transposer(file.sample_rate, semitones, tempo) for _ in paths] if changed else []
        )
        for start, mix, parts in rendering.run(job.blocks("Remixing"), fine=plot is not None):
            for index, sink in enumerate(sinks):
                sound = parts[_VOCALS_SLOT] if index else mix
                sink.write(transposers[index].process(sound) if changed else sound)
            if plot:
                plot.sample(start)
        for sink, transposer in zip(sinks, transposers, strict=False):
            sink.write(transposer.flush())
        spools = {sink: encodings[sink.path] for sink in sinks if isinstance(sink, Spool)}
        report = job.report(rendering, *finish(spools, depth_was_asked=bool(args.depth)))
    if plot and picture:
        plot.save(picture, f"{job.name.name}: {report['method']}", rendering.summaries())
    report["notes"] += _unmatched_rules(rendering.plan.settings, report)
    return report | {"outputs": [str(path) for path in written]}


def save_remixes(args: Namespace, settings: Settings, vocals: Path | None = None) -> int:
    key_and_tempo(args)
    inputs, bases = find_inputs(args.inputs), [args.out, *([vocals] if vocals else [])]
    several = len(inputs) > 1 or any(path.is_dir() for path in args.inputs)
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
    paths = [path for path, _ in inputs]

    def work(job: Job) -> Report:
        return _remix_one(
            job, settings, args, [_destination(base, job, args, several) for base in bases], paths
        )

    return run_batch(args, inputs, settings, work)


def remix(args: Namespace) -> int:
    return save_remixes(args, settings_from(args))
