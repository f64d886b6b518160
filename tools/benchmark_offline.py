"""Measure the speed and the memory of the whole-recording methods, on a length and ten times it.

    python -m tools.benchmark_offline [cosine] [wavelet] [bayes]

Each figure is of one `rtsep separate`, from reading to writing, in a process of its own that has
already loaded the method. Time is that process's processor time, with BLAS held to one thread.
"""

import contextlib
import io
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from rtsep import piece
from rtsep.cli.main import main
from tools.benchmark import write_loop

SECONDS = 30
JOBS = {  # The demo's players, the flags, and the least speed.
    "cosine": (("guitar", "bass", "flute", "drums"), [], 10),
    "wavelet": (("bass", "flute"), ["--sources", "2"], 1),
    "bayes": (("bass", "flute"), ["--instruments", "cello,flute"], 1),
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _separate_all(paths, flags):
    """Return the processor seconds of the last file, and the peak memory in megabytes."""
    for path in paths:
        said, start = io.StringIO(), time.process_time()
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            if main(["separate", str(path), "-o", str(path.parent / "sources"), "--force", *flags]):
                raise SystemExit(said.getvalue())
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10


def _in_a_new_process(paths, flags):
    """A child of the fork server does not inherit this process's peak memory."""
    context = multiprocessing.get_context("forkserver")
    with mock.patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_separate_all, paths, flags).result()


def offline(*_, methods=JOBS):
    band = piece.band()
    print(
        f"| Method | Times real time, {SECONDS} s | {10 * SECONDS} s | Target "
        "| Ratio of times (at most 12) | Peak memory, MB |\n|---|---|---|---|---|---|"
    )
    for method in methods:
        players, flags, target = JOBS[method]
        mix, flags = sum(band[name] for name in players), ["--method", method, *flags]
        with tempfile.TemporaryDirectory() as folder:
            first, *timed = (
                write_loop(Path(folder, f"{seconds}.wav"), mix, seconds)
                for seconds in (3, SECONDS, 10 * SECONDS)
            )
            _in_a_new_process([first], flags)  # Compiling would raise the peak.
            (short, less), (long, more) = (_in_a_new_process([first, p], flags) for p in timed)
        print(
            f"| `{method}` | {SECONDS / short:.1f} | {10 * SECONDS / long:.1f} | {target} "
            f"| {long / short:.1f} | {less}, then {more} |",
            flush=True,
        )


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(JOBS):
        sys.exit(__doc__)
    offline(methods=sys.argv[1:] or JOBS)
