"""`rtsep make-plugin`."""

import json
import plistlib
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from rtsep.plugins.search_paths import _usual_folders
from rtsep.session import plugin_making
from rtsep.standalone.building import build_bundles
from rtsep.standalone.products import PRODUCTS
from rtsep.standalone.targets import TARGETS, own_target_name
from rtsep.system.folders import cache_folder
from tools.rigs.bare_lv2 import BareLv2


@pytest.fixture
def _small_build(monkeypatch, target):
    monkeypatch.setitem(TARGETS, own_target_name(), target)
    monkeypatch.setattr(plugin_making, "build_bundles", partial(build_bundles, rates=[48000]))


@pytest.mark.usefixtures("_small_build")
def test_it_installs_where_hosts_look_and_replaces_only_if_forced(rtsep_command, monkeypatch):
    monkeypatch.setenv("RTSEP_CACHE_DIR", str(cache_folder()))
    monkeypatch.setattr("rtsep.plugins.search_paths._usual_folders", _usual_folders)
    monkeypatch.setenv("HOME", str(home := Path("my home").resolve()))
    (home / ".lv2/rtsep.lv2").mkdir(parents=True)
    (home / ".lv2/rtsep.lv2/old.so").touch()
    status, _, said = rtsep_command("make-plugin", "--only", "stems")
    assert (status, "--force" in said, (home / ".vst3").exists()) == (1, True, False)
    status, shown, _ = rtsep_command("make-plugin", "--only", "stems", "--force", "--json")
    bundles = [home / ".vst3/rtsep-stems.vst3", home / ".lv2/rtsep.lv2"]
    assert (status, json.loads(shown)) == (0, {"bundles": list(map(str, bundles))})
    assert sorted(home.glob("*/*")) == sorted(bundles)
    assert not (bundles[1] / "old.so").exists()
    with BareLv2(bundles[1] / "stems.so", 48000) as plugin:
        assert plugin["latency"] == 1


@pytest.mark.usefixtures("target")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--target", "windos-x86_64", "-o", "out"], "Did you mean 'windows-x86_64'"),
        (["--target", "windows"], "Give -o"),
        (["--only", "stem"], "Did you mean 'stems'"),
        (["-o", "file"], "is a file"),
    ],
)
def test_a_wrong_request_is_refused_before_any_work(rtsep_command, arguments, message):
    Path("file").touch()
    status, _, said = rtsep_command("make-plugin", *arguments)
    assert (status, message in said, "Building" in said) == (1, True, False)


def test_without_the_extra_it_says_how_to_get_it(rtsep_command, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    status, _, said = rtsep_command("make-plugin", "-o", "out")
    assert (status, '".[plugin]"' in said) == (1, True)


def test_only_stems_carries_the_weights_and_their_licence(bundles):
    assert {path.name for path in bundles.glob("rtsep*/**/*LICENSE*")} == {
        "stems-weights-LICENSE.md"
    }
    assert "BY-NC" in (bundles / "rtsep.lv2/stems.ttl").read_text()
    assert "BY-NC" not in (bundles / "rtsep.lv2/position.ttl").read_text()


@pytest.mark.usefixtures("target")
def test_it_links_for_a_mac(tmp_path):
    """That needs the kernels' x86 instructions replaced."""
    position = PRODUCTS["position"]
    fewer = [replace(p, choices=p.choices[:1]) for p in position.parameters]
    small = replace(position, parameters=tuple(fewer))
    build_bundles([small], TARGETS["macos-arm64"], tmp_path, rates=[48000])
    inside = tmp_path / "rtsep-position.vst3/Contents"
    name = plistlib.loads((inside / "Info.plist").read_bytes())["CFBundleExecutable"]
    for binary in (inside / "MacOS" / name, tmp_path / "rtsep.lv2/position.dylib"):
        assert binary.read_bytes()[:8] == bytes.fromhex("cffaedfe0c000001")  # Mach-O, for arm64.
