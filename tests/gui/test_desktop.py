import re
import subprocess
import sys

import pytest
import soundfile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLabel, QSlider

from rtsep.gui import launch
from tests.listening import about, levels


def test_without_a_sound_card_it_shows_the_plane_and_exports(start_app, stems, monkeypatch):
    monkeypatch.setattr("rtsep.device.devices.list_devices", list)
    person = start_app(silent=False)
    person.open(stems)
    assert re.fullmatch(r"There is no output device\. .*plays in silence.*", person.notice)
    person.until(
        lambda: person.session.seconds > 0.2 and person.window.stage.plane.glow.light.any()
    )
    person.click(person.strip_of("Guitar").solo)
    assert levels(person.export()) == about(0, 1, 0)


@pytest.mark.parametrize(
    ("display", "probe", "remedy"),
    [
        (None, "", "no screen"),
        ("unused", "exit('libxcb-cursor.so.0: cannot open shared object')", "sudo apt install"),
        ("unused", "exit('could not connect to display')", "Run it from a desktop"),
    ],
)
def test_without_a_screen_or_a_library_it_prints_one_line(
    rtsep_command, monkeypatch, display, probe, remedy
):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setattr(launch, "_PROBE", probe)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    if display:
        monkeypatch.setenv("DISPLAY", display)
    status, _, complaint = rtsep_command()
    assert (status, complaint.count("\n")) == (1, 1)
    assert remedy in complaint


def test_a_bad_file_gets_a_sentence_and_the_song_plays_on(person, stems, tmp_path):
    person.open(stems)
    for name in ("<i>notes.mp3", "notes.rtsep"):
        (tmp_path / name).write_text("Not audio")
        person.drop(tmp_path / name)
        person.until(lambda name=name: name in person.notice)
    person.hears(1, 1, 1)


def test_every_view_fits_a_small_screen_and_names_its_controls(person, stems):
    person.open(stems)
    window = person.window
    person.press("Ctrl+R")
    for keys in ("Ctrl+0", "Ctrl+1", "Ctrl+2", "Ctrl+3"):
        with person.answering(*["Discard"] * (keys == "Ctrl+3")):
            person.press(keys)
        person.glance()
        assert window.size().toTuple() == (1280, 720)
        for kind in (QAbstractButton, QComboBox, QSlider):
            for control in filter(kind.isVisible, window.centralWidget().findChildren(kind)):
                assert control.accessibleName()
                assert control.toolTip()
                assert control.focusPolicy() & Qt.FocusPolicy.TabFocus
        worded = [label for label in window.findChildren(QLabel) if label.text()]
        assert {label.textFormat() for label in worded} == {Qt.TextFormat.PlainText}
    assert window.mode == "live"


def test_tab_reaches_a_fader_and_keys_move_it(person, stems):
    person.open(stems)
    for _ in range(60):
        if QApplication.focusWidget() is not person.strip_of("Guitar").fader:
            person.press("Tab")
    person.press("Home")
    person.hears(1, 0, 1)
    person.press("Del")
    person.hears(1, 1, 1)


def test_live_input_is_recorded_and_kept_on_quitting(person, tmp_path):
    live = person.window.live
    person.click(person.window.home.buttons["live"])
    person.glance()
    with person.answering("Go on"):
        person.click(live.start)
    person.until(lambda: live.figures["Latency"].text().endswith(" ms"))
    assert "No sound is coming in" in person.window.stage.plane.message
    person.click(live.record)
    person.until(lambda: (person.session.status.recorded_seconds or 0) > 0.11)
    person.press("Ctrl+Q")
    (take,) = (tmp_path / "music" / "rtsep").iterdir()
    assert soundfile.info(take).frames > 4800


def test_damaged_preferences_give_the_defaults(start_app, tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "app.json").write_text(
        '{"geometry": 3, "recent": [1, "a.wav"], "output": []}'
    )
    assert [button.text() for button in start_app().window.home.recent] == ["a.wav"]


def test_the_app_starts_without_the_slow_imports():
    code = """
import sys, rtsep.gui.application
assert not {"scipy.fft", "scipy.ndimage", "scipy.signal", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
