"""Run rtsep or its tests from a checkout, in an environment that this script makes in .venv.

    python tools/run.py                      opens the app
    python tools/run.py demo [ARGUMENTS]     any other rtsep command works too
    python tools/run.py test [PYTEST ARGUMENTS]
    python tools/run.py install studio       adds studio quality; or onnx, lyrics, vst or plugin
    python tools/run.py installers SYSTEM    builds one for windows, linux or macos into dist/

It needs only Python 3.11 to 3.14, and installs the versions in constraints.txt.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

TORCH, TORCH_INDEX = "torch==2.13.0", "https://download.pytorch.org/whl/"
EXTRAS = ("studio", "onnx", "lyrics", "vst", "plugin")


def wants_cuda():
    """PyTorch's build for NVIDIA cards is gigabytes, so it is fetched only on a yes."""
    if not (shutil.which("nvidia-smi") and sys.stdin.isatty()):
        return False
    question = "Use the NVIDIA card? That downloads about 3 GB instead of 0.3 GB. [y/N] "
    return input(question).strip().lower() in ("y", "yes")


def torch_arguments():
    """Name PyTorch's build, or pip would take CUDA's on Linux. A Mac's one build has `mps`."""
    if sys.platform == "darwin":
        return [TORCH]
    build = "cu130" if wants_cuda() else "cpu"
    return ["--no-deps", "--index-url", TORCH_INDEX + build, TORCH]


def prepare(extra):
    """Install the tested versions, unless these same ones have been installed already."""
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(wanted).hexdigest()[:12]
    stamp = ENVIRONMENT / f"installed-{digest}{extra}"
    if stamp.exists():
        return
    print(f"Installing rtsep and what it needs into {ENVIRONMENT}", file=sys.stderr, flush=True)
    try:
        if not PYTHON.with_name("pip.exe" if os.name == "nt" else "pip").exists():
            venv.create(ENVIRONMENT, with_pip=True)
        install = [PYTHON, "-m", "pip", "install"]
        if extra in ("[studio]", "[lyrics]"):
            subprocess.run([*install, *torch_arguments()], check=True, cwd=ROOT)
        project = ["-q", "-c", "constraints.txt", "-e", f".{extra}"]
        subprocess.run([*install, *project], check=True, cwd=ROOT)
    except subprocess.CalledProcessError:
        sys.exit("That failed: see above. It needs the network and, on Debian, python3-venv.")
    stamp.touch()


def main():
    if sys.version_info < (3, 11):  # noqa: UP036 - this is the one file that an older Python meets.
        sys.exit("rtsep needs Python 3.11 or later.")
    if sys.argv[1:2] == ["install"]:
        if not sys.argv[2:] or not set(sys.argv[2:]) <= set(EXTRAS):
            sys.exit(f"Say what to install: {', '.join(EXTRAS)}.")
        for extra in sys.argv[2:]:
            prepare(f"[{extra}]")
        print("Installed.", file=sys.stderr)
        return
    testing = sys.argv[1:2] == ["test"]
    building = sys.argv[1:2] == ["installers"]
    prepare("[test]" if testing else "[installers]" if building else "")
    side_by_side = ["-n", "2", "--dist", "loadfile"]  # Many tests only wait for a sound server.
    command = ["pytest", *(sys.argv[2:] or side_by_side)] if testing else ["rtsep", *sys.argv[1:]]
    if building:
        command = ["tools", "make_installers", *sys.argv[2:]]
    process = subprocess.Popen([PYTHON, "-m", *command], cwd=ROOT if testing or building else None)
    while True:
        try:
            sys.exit(process.wait())
        except KeyboardInterrupt:
            continue  # The child has it too, and may be saving a recording.


if __name__ == "__main__":
    main()
