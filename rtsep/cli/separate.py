"""`rtsep separate`: a folder for each input, with a file for each source and a report."""

import json
import os
import shutil
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from rtsep.audio.encoding import Encoding, check_suffix
from rtsep.audio.naming import find_inputs, safe_name
from rtsep.audio.reading import PIPE
from rtsep.audio.writing import Spool, check_destination, explaining, finish, temporary_beside
from rtsep.cli.batch import Job, Report, run_batch
from rtsep.cli.options import settings_from
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError

_REPORT, _PLOT = "report.json", "plot.png"


def _write_sources(job: Job, settings: Settings, args: Namespace, folder: Path) -> Report:
    file, suffix = job.file, f".{(args.format or 'wav').lstrip('.')}"
    rendering, channels = job.render(settings, mix=False, parts=True), min(file.channels, 2)
    plot = None
    if args.plot:
        from rtsep.cli.plot import Plot

        plot = Plot(rendering.rig)
    spools: dict[int, Spool] = {}
    with ExitStack() as stack:

        def spool(slot: int) -> Spool:
            if slot not in spools:
                name = safe_name(rendering.rig.names[slot]) + suffix
                spools[slot] = stack.enter_context(Spool(folder / name, file.sample_rate, channels))
            return spools[slot]

        for start, _, parts in rendering.run(job.blocks("Separating"), fine=args.plot):
            for slot, part in parts.items():
                spool(slot).write(part, start)
            if plot:
                plot.sample(start)
        summaries = rendering.summaries()
        for summary in summaries:
            spool(summary.slot).write(np.zeros((0, 2), np.float32), rendering.frames)
        encoding = Encoding(suffix, file.sample_rate, channels, args.depth or file.depth, file)
        report = job.report(
            rendering,
            *finish(dict.fromkeys(spools.values(), encoding), depth_was_asked=bool(args.depth)),
        )
    names = [spools[summary.slot].path.name for summary in summaries]
    for source, name in zip(report["sources"], names, strict=False):
        source["file"] = name
    if plot:
        plot.save(folder / _PLOT, f"{job.name.name}: {report['method']}", summaries)
    report["files"] = names + [_PLOT] * args.plot + [_REPORT]
    (folder / _REPORT).write_text(json.dumps(report, indent=2) + "\n", "ascii")
    return report


def _earlier_files(folder: Path) -> list[Path]:
    """What the last run left, by its own report. Anything else there is the user's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [
            folder / Path(name).name
            for name in json.loads((folder / _REPORT).read_text("ascii"))["files"]
        ]
    return []


def _separate_one(job: Job, settings: Settings, args: Namespace, inputs: list[Path]) -> Report:
    folder = args.out / job.name
    with explaining(folder):
        if os.path.lexists(folder) and (
            not folder.is_dir() or (any(folder.iterdir()) and not args.force)
        ):
            raise RtsepError(
                f"{folder} already exists. Choose another folder, or add --force to replace "
                "its results."
            )
        partial = temporary_beside(folder)
        partial.mkdir()
        try:
            report = _write_sources(job, settings, args, partial)
            outputs = [folder / name for name in report["files"]]
            stale = [
                path for path in _earlier_files(folder) if path not in outputs and path.is_file()
            ]
            for path in outputs + stale:
                check_destination(path, force=args.force, inputs=inputs)
            folder.mkdir(exist_ok=True)
            for path in outputs:
                os.replace(partial / path.name, path)
            for path in stale:
                path.unlink()
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return report | {"outputs": [str(path) for path in outputs]}


def separate(args: Namespace) -> int:
    if args.out == PIPE:
        raise RtsepError(
            "Several files cannot go down one pipe. Give -o a folder, or use `rtsep remix --solo`."
        )
    check_suffix(Path(f"source.{(args.format or 'wav').lstrip('.')}"))
    settings, inputs = settings_from(args), find_inputs(args.inputs)
    paths = [path for path, _ in inputs]
    return run_batch(args, inputs, settings, lambda job: _separate_one(job, settings, args, paths))
