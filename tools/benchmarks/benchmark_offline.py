"""Measure the speed and the memory of the whole-recording methods, on a length and ten times it.

    python -m tools benchmark_offline [cosine] [wavelet] [bayes]

Each run is one `rtsep separate` in a process of its own, which has already loaded the method. Time
is processor time, with BLAS held to one thread. Speeds are of the long run: first the method's own
work, and then the whole command, which also reads, runs the engine and writes.
"""

import contextlib
import importlib
import io
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from rtsep.cli.main import main as run_command
from rtsep.session import demo_music
from tools.benchmarks.yardsticks import fft_floor
from tools.rigs.long_files import write_loop

SHORT_SECONDS, LONG_SECONDS = 30, 300
JOBS = {  # The demo's players, the flags, and the least speed.
    "cosine": (("guitar", "bass", "flute", "drums"), [], 10),
    "wavelet": (("bass", "flute"), ["--sources", "2"], 1),
    "bayes": (("bass", "flute"), ["--instruments", "cello,flute"], 1),
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Cost(NamedTuple):
    method_seconds: float
    command_seconds: float
    peak_megabytes: int


def _separate_all(paths, method, flags):
    """Return the cost of the last file."""
    module, inner = importlib.import_module(f"rtsep.methods.whole.{method}.method"), []
    split = module.split

    def timed(*arguments):
        began = time.process_time()
        result = split(*arguments)
        inner.append(time.process_time() - began)
        return result

    module.split = timed
    for path in paths:
        said, start = io.StringIO(), time.process_time()
        out = ["-o", str(path.parent / "sources"), "--force"]
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            if run_command(["separate", str(path), "--method", method, *flags, *out]):
                raise SystemExit(said.getvalue())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    return Cost(inner[-1], time.process_time() - start, peak)


def _in_a_new_process(*arguments):
    """A child of the fork server does not inherit this process's peak memory."""
    context = multiprocessing.get_context("forkserver")
    with mock.patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_separate_all, *arguments).result()


def offline(*_, methods=JOBS):
    band = demo_music.band()
    print(
        "| Method | Times real time | Target | The whole command "
        "| Time, long over short (at most 12) | Peak memory, MB |\n|---|---|---|---|---|---|"
    )
    for method in methods:
        players, flags, target = JOBS[method]
        mix = sum(band[name] for name in players)
        with tempfile.TemporaryDirectory() as folder:
            first, short_path, long_path = (
                write_loop(Path(folder, f"{seconds}.wav"), mix, seconds)
                for seconds in (3, SHORT_SECONDS, LONG_SECONDS)
            )
            _in_a_new_process([first], method, flags)  # Compiling would raise the peak.
            # A busy machine's speed drifts, so the short run is made on both sides of the long.
            paths = short_path, long_path, short_path
            short, long, again = (_in_a_new_process([first, p], method, flags) for p in paths)
        print(
            f"| `{method}` | {LONG_SECONDS / long.method_seconds:.1f} | {target} "
            f"| {LONG_SECONDS / long.command_seconds:.1f} "
            f"| {2 * long.command_seconds / (short.command_seconds + again.command_seconds):.1f} "
            f"| {short.peak_megabytes}, then {long.peak_megabytes} |",
            flush=True,
        )
    print(f"The FFT floor is {1e6 * fft_floor():.1f} us.")


def main() -> None:
    if not set(sys.argv[1:]) <= set(JOBS):
        sys.exit(__doc__)
    offline(methods=sys.argv[1:] or JOBS)


if __name__ == "__main__":
    main()
