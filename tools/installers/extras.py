"""Writes the manifest, from which an installed rtsep downloads its extras with no resolver."""

import hashlib
import importlib.metadata
import json
import tomllib
import urllib.request
from pathlib import Path
from typing import Any

from packaging.utils import canonicalize_name

from rtsep.session.extras import EXTRAS
from rtsep.system.installation import MANIFEST_NAME, MANIFEST_VERSION
from tools.installers.systems import ROOT, System, uv_pip
from tools.run import TORCH


def _describe(package: dict[str, Any]) -> dict[str, str | int]:
    """Some indexes give no size or no hash, and then the wheel itself is measured."""
    wheel = package["wheels"][0]
    url = wheel.get("url") or (ROOT / wheel["path"]).resolve().as_uri()
    size, sha256 = wheel.get("size"), wheel.get("hashes", {}).get("sha256")
    if not (size and sha256):
        request = urllib.request.Request(url, headers={"User-Agent": "rtsep"})
        with urllib.request.urlopen(request, timeout=60) as reply:
            content = reply.read()
        size, sha256 = len(content), sha256 or hashlib.sha256(content).hexdigest()
    return {"name": package["name"], "url": url, "size": size, "sha256": sha256}


def write_manifest(system: System, program: Path, torch_place: str | None) -> None:
    """On Linux, PyTorch's usual wheel would bring gigabytes for NVIDIA's cards."""
    found = importlib.metadata.distributions(path=[str(program / system.site_packages)])
    shipped = {canonicalize_name(package.name): package.version for package in found}
    pins = "\n".join([TORCH, *(f"{name}=={version}" for name, version in shipped.items())])
    source: tuple[str, ...] = ()
    if system.name == "linux":
        source = ("--find-links", torch_place) if torch_place else ("--torch-backend", "cpu")
    extras = {}
    for extra in sorted({each.wheels for each in EXTRAS.values()}):
        arguments = "pyproject.toml", "--extra", extra, "--format", "pylock.toml", *source
        lock = uv_pip(system, "compile", *arguments, "--constraints", "-", text=pins)
        packages = tomllib.loads(lock)["packages"]
        extras[extra] = [_describe(each) for each in packages if each["name"] not in shipped]
    manifest = {"version": MANIFEST_VERSION, "extras": extras}
    (program / MANIFEST_NAME).write_text(json.dumps(manifest, indent=1), "utf-8")
