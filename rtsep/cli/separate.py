"""`rtsep separate`: a folder for each input, with a file for each source and a report."""

from argparse import Namespace
from pathlib import Path

from rtsep.cli.batch import output_from, run_batch
from rtsep.cli.options import settings_from
from rtsep.errors import RtsepError
from rtsep.files.encoding import check_suffix
from rtsep.files.exporting import save_sources
from rtsep.files.naming import find_inputs
from rtsep.files.reading import PIPE
from rtsep.methods.registry import READY


def separate(args: Namespace) -> int:
    if args.out == PIPE:
        raise RtsepError(
            "Several files cannot go down one pipe. Give -o a folder, or use `rtsep remix --solo`."
        )
    suffix = check_suffix(Path(f"source.{(args.format or 'wav').lstrip('.')}"))
    settings = settings_from(args)
    inputs = find_inputs(args.inputs, whole_folders=settings.method == READY)
    output = output_from(args, inputs)
    return run_batch(
        args,
        inputs,
        settings,
        lambda export, name: save_sources(export, output, args.out / name, suffix),
    )
