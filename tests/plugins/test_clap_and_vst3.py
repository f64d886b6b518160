import ctypes
import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsep.errors import RtsepError
from rtsep.plugins import main_thread
from rtsep.plugins.catalogue import check_effect, describe, with_preset
from rtsep.plugins.formats import scales
from rtsep.plugins.rack import Rack
from rtsep.plugins.scan import cache
from rtsep.plugins.specs import Effect, Parameter
from rtsep.session.scales import share_of, value_at
from tests.plugins.playing import (
    RATE,
    delayed,
    error_db,
    eventually,
    noise,
    play,
    rack_with,
    roughness,
    through,
    tone,
)
from tools.checks.compare_formats import disagreements_db

STRICT = "clap:Strict"
needs_strict = pytest.mark.usefixtures("clap_strict")


@needs_strict
def test_a_clap_plugin_is_described_in_the_units_that_it_shows():
    info = describe(STRICT)
    gain, late, fault, _ = info.parameters
    assert gain == Parameter("gain_db", "Gain", -24, 24, 0, "dB")
    assert (late.kind, fault.kind, fault.choices[3]) == ("switch", "choice", ("NaN", 3))
    assert [meter.name for meter in info.meters] == ["peak"]
    assert (info.presets, info.has_sidechain, info.has_window) == (("Trimmed", "Loud"), True, False)


@needs_strict
def test_a_clap_plugin_adds_no_delay_and_glides():
    rack, audio = rack_with(Effect(STRICT, {"gain_db": -6}), live=True), tone(100, 0.3)
    before = play(rack, audio[:4920])
    assert rack.latency_frames == 0
    assert error_db(before, audio[:4920] * 10 ** (-6 / 20)) < -120
    eventually(lambda: rack.insert(0, 0).meters["peak"] > 0.1)
    rack.set_effects(0, [Effect(STRICT, {"gain_db": -24})])
    out = np.concatenate([before, play(rack, audio[4920:])])
    assert roughness(out) < 0.02
    assert error_db(out[-4000:], audio[-4000:] * 10 ** (-24 / 20)) < -120


@needs_strict
def test_a_clap_plugin_is_restarted_for_a_new_latency():
    assert rack_with(Effect(STRICT, {"late": True})).latency_frames == 64
    rack = rack_with(Effect(STRICT), live=True)
    rack.set_effects(0, [Effect(STRICT, {"late": True})])
    play(rack, noise(0.05))
    eventually(lambda: rack.latency_frames == 64)
    assert np.array_equal(play(rack, noise(0.2))[-2000:], delayed(noise(0.2), 64)[-2000:])


def test_any_thread_may_load_and_free_a_plugin_and_its_main_thread_stays_one(clap_strict):
    """The plugin aborts on a call from the wrong thread."""
    library = ctypes.CDLL(str(clap_strict))
    alive, callbacks = (ctypes.c_int.in_dll(library, n) for n in ("copies_alive", "callbacks"))
    before = callbacks.value
    with ThreadPoolExecutor(1) as other:
        racks = [rack_with(Effect(STRICT)), other.submit(rack_with, Effect(STRICT)).result()]
        other.submit(play, racks[0], noise(0.01)).result()
    assert [rack.faults(0) for rack in racks] == [(None,), (None,)]
    assert callbacks.value == before + 2 <= before + alive.value
    racks.clear()
    gc.collect()
    main_thread.call(lambda: None)
    assert alive.value == 0


def test_a_lent_thread_is_the_main_thread_for_every_caller(clap_strict):
    describe(STRICT)
    code = f"""
import ctypes, pathlib, concurrent.futures as futures
from rtsep.plugins import main_thread, scan, specs
from tests.plugins.playing import rack_with
scan.cache.folder = lambda: pathlib.Path({str(cache.folder())!r})
main_thread.adopt()
loading = futures.ThreadPoolExecutor(1).submit(rack_with, specs.Effect({STRICT!r}))
while not loading.done():
    main_thread.pump(0.05)
assert loading.result().faults(0) == (None,)
print(ctypes.c_int.in_dll(ctypes.CDLL({str(clap_strict)!r}), "made_on_first_thread").value)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=300) == "1\n"


@needs_strict
def test_a_factory_preset_gives_values_and_a_state_that_is_heard_and_undone():
    plain, audio = Effect(STRICT, wet=1), noise(0.1)
    assert with_preset(plain, "loud").values == {"gain_db": 12}
    trimmed = with_preset(plain, "Trimmed")
    assert not trimmed.values
    assert np.array_equal(through(audio, trimmed), audio / 4)
    rack = rack_with(plain)
    running = rack.insert(0, 0)
    louder = replace(trimmed, values={"gain_db": 20})
    for effect, gain in (
        (trimmed, 0.25),
        (louder, 2.5),
        (replace(louder, state=""), 10),
        (plain, 1),
    ):
        rack.set_effects(0, [effect])
        assert error_db(play(rack, audio)[2000:], gain * audio[2000:]) < -110
    assert rack.insert(0, 0) is running
    with pytest.raises(RtsepError, match="Did you mean 'Trimmed'"):
        with_preset(plain, "Trimmd")


@needs_strict
def test_a_bad_state_is_named():
    with pytest.raises(RtsepError, match="state of clap:Strict is damaged"):
        check_effect(Effect(STRICT, state="not base64!"))
    assert rack_with(Effect(STRICT, state="AAAA")).faults(0) == (
        "clap:Strict would not take its saved state.",
    )


@pytest.mark.usefixtures("_vst3")
def test_vst3_parameters_keep_the_names_and_units_that_presets_hold():
    gain, invert, shape = describe("vst3:Trim").parameters
    assert gain == Parameter("gain_db", "Gain", -24, 24, 0, "dB")
    assert (invert.kind, shape.choices) == ("switch", (("Clean", 0), ("Folded", 1)))


@pytest.mark.usefixtures("_vst3")
@pytest.mark.parametrize(("name", "live"), [("Trim", False), ("MonoTrim", False), ("Trim", True)])
def test_a_vst3_plugin_on_a_bus_adds_only_its_own_delay(name, live):
    rack, main, source = Rack(RATE, 1, 256, live=live), noise(0.32), noise(0.32, seed=1)
    rack.set_effects(
        0, [Effect(f"vst3:{name}", {"gain_db": -12, "invert": True, "shape": "Folded"})]
    )
    assert (rack.faults(0), rack.latency_frames) == ((None,), 100)
    wanted = delayed(main - np.abs(source) * 10 ** (-12 / 20), 100)
    assert error_db(play(rack, main, {0: source}), wanted) < -120


@pytest.mark.parametrize("name", ["ZamComp", "ZaMaximX2"])
def test_real_plugins_agree_with_their_lv2_builds(zam, name):
    assert max(disagreements_db(name).values()) < -60
    assert np.float32(1e-38) / np.float32(8) > 0  # Their libraries turn denormals off.


def test_a_real_vst3_plugin_takes_old_presets_and_gives_its_programs(zam):
    old = {"buffer_size_frames": 512, "gain_reduction_db": 3, "threshold_db": -30, "sidechain": 0.2}
    assert error_db(through(noise(0.2), Effect("vst3:ZamComp", old)), noise(0.2)) > -20
    vst3, lv2 = (with_preset(Effect(name), "PoppySnare") for name in ("vst3:ZamComp", zam))
    by_program = Effect("vst3:ZamComp", {"current_program": "PoppySnare"})
    assert np.array_equal(through(noise(0.1), by_program), through(noise(0.1), vst3))
    assert vst3.values["threshold_db"] == lv2.values["thr"] < 0
    assert error_db(through(noise(0.5), vst3)[-4000:], through(noise(0.5), lv2)[-4000:]) < -60


@pytest.mark.parametrize(
    ("text", "unit", "middle", "logarithmic"),
    [
        (
            lambda x: f"{20 * 1000**x / 1000:.2f} kHz" if x > 0.6 else f"{20 * 1000**x:.0f} Hz",
            "Hz",
            632,
            True,
        ),
        (lambda x: f"{2 * x:.2f} s" if x > 0.5 else f"{2000 * x:.0f} ms", "ms", 1000, False),
        (lambda x: f"{20 * np.log10(x):.2f} dB" if x else "-inf dB", "dB", -6.02, False),
        (lambda x: f"{100 - 100 * x:.0f}%", "%", 50, False),
    ],
)
def test_a_control_that_runs_from_0_to_1_gets_the_scale_of_its_text(
    text, unit, middle, logarithmic
):
    control = scales.Control(0, "Knob", "", 0, 1, 0, read_only=False, hidden=False)
    parameter, _ = scales.describe(control, 0.5, text, float)
    assert (parameter.kind, parameter.unit, parameter.logarithmic) == ("number", unit, logarithmic)
    assert parameter.default == pytest.approx(middle, rel=0.002)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from([0, 1e-3, 20]), st.floats(21, 1e6), st.floats(0, 1), st.booleans())
def test_a_taper_reaches_both_ends_and_can_be_undone(low, high, share, logarithmic):
    parameter = Parameter("x", "X", low, high, low, logarithmic=logarithmic)
    assert [value_at(parameter, end) for end in (0, 1)] == [low, high]
    assert share_of(parameter, value_at(parameter, share)) == pytest.approx(share, abs=0.02)


def test_a_logarithmic_gain_from_0_has_unity_in_mid_travel():
    assert 0.3 < share_of(Parameter("gain", "Gain", 0, 1000, 1, logarithmic=True), 1) < 0.7
