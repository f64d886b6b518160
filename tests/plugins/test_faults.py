import _thread
import json
import os
import shutil
import subprocess
import sys
from argparse import Namespace

import numpy as np
import pytest

from rtsep.cli.plugins import plugins
from rtsep.errors import RtsepError
from rtsep.plugins import catalogue
from rtsep.plugins.catalogue import check_effect, describe, list_plugins, refused_plugins
from rtsep.plugins.scan import cache, inventory, origins, probes
from rtsep.plugins.specs import Effect
from tests.plugins.conftest import build
from tests.plugins.playing import noise, play, rack_with, roughness, tone


@pytest.fixture
def bad_folder(ladspa_cases, folders, monkeypatch):
    """The test plugins, beside a library that crashes as it is scanned and a file that is none."""
    library = build("ladspa_cases.c", folders / "bad" / "bomb.so", "-DCRASH_IN_SCAN")
    monkeypatch.setenv("LADSPA_PATH", f"{library.parent}:{ladspa_cases.parent}")
    monkeypatch.setenv("RTSEP_PLUGIN_SECONDS", "2")
    monkeypatch.setattr(  # Whatever else is installed stays out of the listing.
        inventory, "find_origins", lambda k: origins.find_origins(k) if k == "ladspa" else ([], {})
    )
    return library.parent


def test_plugins_that_crash_are_remembered_and_those_that_hang_tried_again(bad_folder, monkeypatch):
    hosted = [info.id for info in list_plugins() if info.format != "built-in"]
    assert hosted == ["ladspa:fussy", "ladspa:late", "ladspa:sour"]
    refused = refused_plugins()
    assert refused == {
        str(bad_folder / "bomb.so"): "it crashed when it was scanned (Aborted)",
        "ladspa:crash": "it crashed when it was first tried (Segmentation fault)",
        "ladspa:hang": "it hung for 2 s when it was first tried",
    }
    catalogue._inventory_for.cache_clear()
    asked, ask = [], probes._ask
    monkeypatch.setattr(probes, "_ask", lambda *given: asked.append(given[1]) or ask(*given))
    assert refused_plugins() == refused
    assert [probe.subject[2] for probe in asked] == ["ladspa:hang"]
    rack = rack_with(Effect("ladspa:crash"), Effect("ladspa:hang"))
    assert np.array_equal(play(rack, noise(0.1)), noise(0.1))
    assert (
        rack.faults(0)[1]
        == f"ladspa:hang is refused because {refused['ladspa:hang']}, so it is bypassed."
    )


def test_ctrl_c_ends_a_scan_at_once_and_blames_no_plugin(ladspa_cases, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSEP_PLUGIN_SECONDS", "600")
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    describe("ladspa:hang")
    before, children, ask = set(tmp_path.iterdir()), [], probes._ask

    def interrupted(child, probe):
        children.append((child.process, os.getpgid(child.process.pid)))
        _thread.interrupt_main()  # As on Windows, it does not end a wait.
        return ask(child, probe)

    monkeypatch.setattr(probes, "_ask", interrupted)
    with pytest.raises(KeyboardInterrupt):
        catalogue.check_plugin("ladspa:hang")
    ((process, group),) = children
    assert process.poll() is not None
    assert group != os.getpgid(0)
    assert set(tmp_path.iterdir()) == before


def test_the_command_lists_plugins_and_parameters(bad_folder, capsys):
    def run(name=None, as_json=False):
        assert plugins(Namespace(name=name, rescan=False, json=as_json)) == 0
        return capsys.readouterr().out

    listing = run()
    assert all(words in listing for words in ("reverb", "Test late", "ladspa:hang: it hung"))
    assert "ladspa:crash" in json.loads(run(as_json=True))["refused"]
    assert "0.2 to 20 s, default 1.8" in run("reverb")
    assert json.loads(run("test LATE", as_json=True))["parameters"][0]["high"] == 16383
    with pytest.raises(RtsepError, match="ladspa:crash is refused because it crashed"):
        run("ladspa:crash")


@pytest.mark.usefixtures("ladspa_cases")
def test_a_plugin_is_tried_at_the_rate_it_will_meet():
    assert "crashed" in rack_with(Effect("ladspa:fussy"), rate=8000).faults(0)[0]


@pytest.mark.usefixtures("ladspa_cases")
def test_a_plugin_that_emits_nan_is_bypassed_without_a_click_until_it_is_changed():
    rack, audio = rack_with(Effect("ladspa:sour", {"frames": 5000})), tone(100, 0.3)
    out = play(rack, audio)
    assert np.array_equal(out[:3000], audio[:3000] / 2)
    assert np.array_equal(out[7000:], audio[7000:])
    assert roughness(out) < 0.004
    assert rack.faults(0) == ("ladspa:sour emitted NaN or a runaway level, so it is bypassed.",)
    rack.set_effects(0, [Effect("ladspa:sour", {"frames": 16000})])
    assert np.array_equal(play(rack, audio)[7000:], audio[7000:] / 2)
    assert rack.faults(0) == (None,)


def test_a_changed_file_or_a_damaged_cache_is_scanned_again(ladspa_cases, tmp_path, monkeypatch):
    monkeypatch.setenv("LADSPA_PATH", str(tmp_path))
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "scans")
    build("ladspa_cases.c", tmp_path / "mended.so", "-DCRASH_IN_SCAN")
    with pytest.raises(RtsepError, match="Unknown plugin"):
        describe("ladspa:late")
    shutil.copy(ladspa_cases, tmp_path / "mended.so")
    for _ in range(2):
        catalogue._inventory_for.cache_clear()
        assert describe("ladspa:late").title == "Test late"
        (entry,) = (tmp_path / "scans").iterdir()
        entry.write_text("[1, ")


@pytest.mark.usefixtures("bad_folder")
def test_a_wrong_name_gets_the_nearest_and_a_path_is_never_loaded(tmp_path):
    for wrong, right in (
        ("revreb", "reverb"),
        ("ladspa:lait", "ladspa:late"),
        ("sour", "ladspa:sour"),
    ):
        with pytest.raises(RtsepError, match=f"Did you mean '{right}'"):
            describe(wrong)
    with pytest.raises(RtsepError, match="Did you mean 'frames'"):
        check_effect(Effect("ladspa:late", {"frame": 1}))
    script = tmp_path / "script.py"
    script.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    for name in (str(script), f"python:{script}"):
        check_effect(Effect(name, {"anything": 1}))
        assert "is not installed" in rack_with(Effect(name)).faults(0)[0]
    assert not (tmp_path / "ran").exists()


def test_the_catalogue_describes_a_built_in_effect_without_numba():
    code = (
        "import sys, rtsep.plugins.catalogue as c; c.describe('eq'); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
