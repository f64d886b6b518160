"""The job behind `rtsep make-plugin`: builds the plugins, and puts each where it belongs."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from rtsep.errors import RtsepError, check_choice
from rtsep.plugins.search_paths import user_folder
from rtsep.standalone.building import LV2_BUNDLE, build_bundles, check_compiler, vst3_bundle_name
from rtsep.standalone.products import PRODUCTS
from rtsep.standalone.targets import TARGETS, own_target_name, resolve_target_name


def _put_in_place(bundle: Path, destination: Path) -> None:
    """An older bundle goes only once the new one is whole, and beside it.

    Its files are removed and not written over, so a host that has them open plays on.
    """
    with tempfile.TemporaryDirectory(prefix=".rtsep-", dir=destination.parent) as beside:
        new, old = Path(beside, "new"), Path(beside, "old")
        shutil.copytree(bundle, new)
        if os.path.lexists(destination):
            destination.rename(old)
        new.rename(destination)


def make_plugins(
    folder: Path | None,
    target: str | None,
    names: Sequence[str] = (),
    *,
    force: bool = False,
    announce: Callable[[str], None] = lambda _: None,
) -> list[Path]:
    """Return the bundles. With no `folder` they are installed, and with no `names` all are made."""
    target = resolve_target_name(target)
    products = [
        PRODUCTS[check_choice("plugin", n, PRODUCTS)] for n in dict.fromkeys(names or PRODUCTS)
    ]
    if folder is None and target != own_target_name():
        raise RtsepError(f"Plugins for {target} cannot be installed here. Give -o and a folder.")
    check_compiler()
    destinations = [(folder or user_folder("vst3")) / vst3_bundle_name(p) for p in products]
    destinations.append((folder or user_folder("lv2")) / LV2_BUNDLE)
    for destination in destinations:
        if os.path.lexists(destination) and not force:
            raise RtsepError(f"{destination} exists already. Add --force to replace it.")
    for destination in destinations:
        if destination.parent.is_file():
            raise RtsepError(f"{destination.parent} is a file. Give -o a folder.")
        destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="rtsep-") as scratch:
        build_bundles(products, TARGETS[target], Path(scratch), announce=announce)
        for destination in destinations:
            _put_in_place(Path(scratch, destination.name), destination)
    return destinations
