"""Links each plugin's contents with the C shells, and lays the results out as bundles."""

import importlib.util
import os
import plistlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from rtsep import __version__
from rtsep.dsp.weights import SHIPPED
from rtsep.errors import RtsepError
from rtsep.standalone.contents import POOL_NAME, RATES, Contents
from rtsep.standalone.products import Product
from rtsep.standalone.targets import Target
from rtsep.standalone.turtle import describe_product, write_manifest
from rtsep.system.folders import cache_folder

LV2_BUNDLE = "rtsep.lv2"

_SHELL = Path(__file__).parent / "shell"
_LIBRARY_SUFFIXES = {"linux": ".so", "windows": ".dll", "macos": ".dylib"}
_VST3_SUFFIXES = {"linux": ".so", "windows": ".vst3", "macos": ""}
_FLAGS = ("-std=gnu23", "-O2", "-fPIC", "-fvisibility=hidden", "-shared", "-s")


def vst3_bundle_name(product: Product) -> str:
    return f"rtsep-{product.name}.vst3"


def check_compiler() -> None:
    if not importlib.util.find_spec("ziglang"):
        raise RtsepError(
            "Making plugins needs the plugin extra. In rtsep's folder, run: "
            'pip install ".[plugin]"'
        )


class _Linker:
    """Holds one plugin's parts in a folder, and links them with either shell."""

    def __init__(self, contents: Contents, target: Target, folder: Path) -> None:
        self._target, self._folder = target, folder
        shutil.copytree(_SHELL, folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)  # The package's own folder may be read-only.
        (folder / POOL_NAME).write_bytes(contents.pool)
        (folder / "contents.c").write_text(contents.source(target.processors), "utf-8")
        self._parts = ["plugin.c", "contents.c"]
        for kernel in contents.kernels:
            for processor in target.processors:
                self._parts.append(name := f"kernel-{len(self._parts)}.o")
                (folder / name).write_bytes(kernel.object_code(target, processor))

    def link(self, shell: str, binary: Path, *flags: str) -> None:
        target = self._target
        linked = f"{shell}{_LIBRARY_SUFFIXES[target.system]}"
        if target.system == "linux":
            flags = (*flags, "-Wl,-z,defs", "-Wl,-z,now")  # So nothing is looked up in a callback.
        command = [sys.executable, "-P", "-m", "ziglang", "cc", "-target", target.zig_triple]
        command += ["-mcpu=baseline", *_FLAGS, *flags, "-o", linked, f"{shell}.c", *self._parts]
        caches = {
            "ZIG_GLOBAL_CACHE_DIR": str(cache_folder() / "zig"),
            "ZIG_LOCAL_CACHE_DIR": str(self._folder / "cache"),
        }
        done = subprocess.run(
            [*command, "-lm"],
            cwd=self._folder,
            env=os.environ | caches,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise RtsepError(f"Cannot link {binary.name}. zig said: {done.stderr.strip()[-2000:]}")
        binary.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(self._folder / linked, binary)


def _copy_licence(product: Product, folder: Path) -> None:
    if product.has_weights:
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(SHIPPED / "LICENSE.md", folder / f"{product.name}-weights-LICENSE.md")


def _make_vst3(product: Product, linker: _Linker, target: Target, bundle: Path) -> None:
    inside, name = bundle / "Contents", bundle.stem
    linker.link("vst3", inside / target.vst3_folder / f"{name}{_VST3_SUFFIXES[target.system]}")
    _copy_licence(product, inside / "Resources")
    if target.system == "macos":
        properties = {
            "CFBundleExecutable": name,
            "CFBundleIdentifier": f"rtsep.{product.name}",
            "CFBundleName": product.title,
            "CFBundlePackageType": "BNDL",
            "CFBundleShortVersionString": __version__,
            "CFBundleVersion": __version__,
        }
        (inside / "Info.plist").write_bytes(plistlib.dumps(properties))
        (inside / "PkgInfo").write_bytes(b"BNDL????")


def _add_to_lv2(product: Product, linker: _Linker, binary: Path) -> None:
    uris = [f'-DURI="{product.uri}"']
    if product.outputs:
        uris.append(f'-DOUTPUTS_URI="{product.outputs_uri}"')
    linker.link("lv2", binary, *uris)
    binary.with_suffix(".ttl").write_text(describe_product(product), "utf-8")
    _copy_licence(product, binary.parent)


def build_bundles(
    products: Sequence[Product],
    target: Target,
    folder: Path,
    *,
    rates: Sequence[int] = RATES,
    announce: Callable[[str], None] = lambda _: None,
) -> None:
    """Write a VST3 bundle for each product, and one LV2 bundle of them all, into a folder."""
    check_compiler()
    lv2, binaries = folder / LV2_BUNDLE, {}
    for product in products:
        announce(f"Building {product.title}.")
        binary = f"{product.name}{_LIBRARY_SUFFIXES[target.system]}"
        binaries[binary] = product
        with tempfile.TemporaryDirectory(prefix="rtsep-") as scratch:
            linker = _Linker(Contents(product, rates), target, Path(scratch, product.name))
            _make_vst3(product, linker, target, folder / vst3_bundle_name(product))
            _add_to_lv2(product, linker, lv2 / binary)
    (lv2 / "manifest.ttl").write_text(write_manifest(binaries), "utf-8")
