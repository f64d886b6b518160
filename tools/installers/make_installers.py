"""Build installers, each with its own Python, into dist/.

    python -m tools make_installers windows linux    on Linux, with NSIS and makeself
    python -m tools make_installers macos            on a Mac

It needs micromamba, and rtsep's `installers` extra.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rtsep import RtsepError, __version__
from rtsep.session.plugin_making import make_plugins
from tools.installers import linux, macos, windows
from tools.installers.extras import write_manifest
from tools.installers.program import assemble
from tools.installers.systems import ROOT, SYSTEMS, System

_PACKERS = {"windows": windows.pack, "linux": linux.pack, "macos": macos.pack}


def _build(system: System, work: Path, args: argparse.Namespace) -> Path:
    print(f"{system.name}: gathering Python and the libraries", flush=True)
    assemble(system, work / "program")
    write_manifest(system, work / "program", args.torch)
    if args.plugins:
        shutil.copytree(args.plugins / system.name, work / "plugins")
    else:
        make_plugins(work / "plugins", system.plugin_target, announce=print)
    print(f"{system.name}: packing", flush=True)
    name = f"rtsep-{__version__}-{system.plugin_target}{system.suffix}"
    _PACKERS[system.name](work, work / name, quick=args.quick)
    return (work / name).replace(args.out / name)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("systems", nargs="+", choices=SYSTEMS)
    parser.add_argument("-o", "--out", type=Path, default=ROOT / "dist")
    parser.add_argument("--quick", action="store_true", help="do not compress, for trials")
    parser.add_argument(
        "--plugins", type=Path, metavar="FOLDER", help="take them ready made from FOLDER/SYSTEM"
    )
    parser.add_argument(
        "--torch", metavar="PLACE", help="a folder or a page that has PyTorch's wheel for Linux"
    )
    args = parser.parse_args()
    systems = [SYSTEMS[name] for name in dict.fromkeys(args.systems)]
    if others := [system.name for system in systems if system.built_on != sys.platform]:
        sys.exit(f"The installer for {others[0]} cannot be built on this system. See --help.")
    programs = {"micromamba", *(program for system in systems for program in system.packers)}
    if missing := sorted(program for program in programs if not shutil.which(program)):
        sys.exit(f"Install {' and '.join(missing)} first. See docs/contributing/installers.md.")
    args.out = args.out.resolve()
    args.out.mkdir(parents=True, exist_ok=True)
    for system in systems:
        with tempfile.TemporaryDirectory(prefix=".building-", dir=args.out) as work:
            try:
                installer = _build(system, Path(work), args)
            except (RtsepError, subprocess.CalledProcessError) as error:
                sys.exit(f"The installer for {system.name} was not built: {error}")
        print(f"{installer} ({installer.stat().st_size / 1e6:.0f} MB)")


if __name__ == "__main__":
    main()
