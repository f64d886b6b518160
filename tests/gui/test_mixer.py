import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QAbstractButton, QSlider

from rtsep import Effect, Parameter, RtsepError
from rtsep.gui.widgets.units import typed_value, value_label
from rtsep.session.scales import SCALES, value_at

LV2_GAIN = Parameter("g_in", "Input gain", 0, 10, 1, "G", logarithmic=True)
HERTZ = Parameter("hz", "Frequency", 20, 20000, 1000, "Hz", logarithmic=True)
TIME = Parameter("time", "Time", 1, 2000, 300, "ms")
SHARE = Parameter("mix", "Mix", 0, 1, 0.5)
VOICES = Parameter("voices", "Voices", 1, 8, 2, kind="whole")


@pytest.mark.parametrize(
    ("parameter", "text", "value"),
    [
        (LV2_GAIN, "-6 dB", 0.501),
        (LV2_GAIN, "off", 0),
        (LV2_GAIN, "99999", 10),
        (HERTZ, "1,5k", 1500),
        (HERTZ, " 2 kHz ", 2000),
        (TIME, "0.25 s", 250),
        (SHARE, "30", 0.3),
        (VOICES, "3.4", 3),
        (SCALES["gain_db"], "\N{MINUS SIGN}3.5dB", -3.5),
        (SCALES["gain_db"], "-inf", -math.inf),
        (SCALES["pan"], "l 30", -0.3),
        (SCALES["pan"], "30R", 0.3),
        (SCALES["pan"], "-20", -0.2),
        (SCALES["pan"], "left", -1),
    ],
)
def test_a_value_is_typed_in_its_unit(parameter, text, value):
    assert typed_value(parameter, text) == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("text", ["loud", "3 kHz", "1.2.3", "nan", "1e9"])
def test_other_text_is_refused_with_an_example(text):
    with pytest.raises(RtsepError, match="like 300 ms"):
        typed_value(TIME, text)


@given(st.sampled_from([LV2_GAIN, HERTZ, TIME, SHARE, VOICES, *SCALES.values()]), st.floats(0, 1))
def test_whatever_is_shown_can_be_typed_back(parameter, share):
    shown = value_label(parameter, value_at(parameter, share))
    assert value_label(parameter, typed_value(parameter, shown)) == shown


def test_a_gain_that_is_a_factor_is_shown_in_decibels():
    assert [value_label(LV2_GAIN, factor) for factor in (1, 2, 0)] == ["0.0 dB", "+6.0 dB", "off"]


def places_of_controls(window):
    controls = [c for kind in (QAbstractButton, QSlider) for c in window.findChildren(kind)]
    return {
        control: control.mapTo(window, QPoint())
        for control in controls
        if control.isVisible() and not window.notices.isAncestorOf(control)
    }


def test_values_are_typed_and_the_mixer_holds_still(person, stems):
    person.open(stems)
    window, bass, strip = person.window, person.session["bass"], person.strip_of("Bass")
    titles = {each.channel.title for each in window.mixer.strips.values()}
    assert titles == {"Bass", "Guitar", "Vocals", "Master"}  # The residual is silent.
    person.press("1")  # The plane offers to show a selected stem alone.
    person.glance()
    before = places_of_controls(window)
    person.enter(strip.gain, "-6,5 dB")
    person.enter(strip.place, "L30")
    assert (bass.gain_db, bass.pan, bass.solo) == (-6.5, -0.3, False)
    person.enter(strip.gain, "much less")
    assert "-6 dB" in person.notice
    assert strip.gain.text() == "\N{MINUS SIGN}6.5 dB"
    assert places_of_controls(window) == before
    person.press("M")  # The keys work again once the typing is over.
    assert bass.mute

    bass.effects = [Effect("delay")]
    person.click(strip.chain)
    person.face(window.effects)
    person.glance()
    person.enter(window.effects.cards[0].cells["time_ms"].reading, "0.25 s")
    person.enter(window.effects.cards[0].amount, "40")
    assert (bass.effects[0].values, bass.effects[0].wet) == ({"time_ms": 250}, 0.4)
