"""Phones, controllers and unfinished takes, in the app."""

import shutil
import subprocess
import sys

import pytest
import soundfile
from PySide6.QtWidgets import QApplication, QMenu
from pythonosc.udp_client import SimpleUDPClient

from rtsep import RtsepError
from tests.conftest import need
from tests.remote.conftest import Phone, scanned
from tests.session.test_takes import RECORDING


def codes_in(widget, folder):
    widget.grab().save(str(folder / "shown.png"))
    return scanned(folder / "shown.png")


def test_the_host_lets_phones_in_and_the_singer_s_screen_shows_their_code(person, song, tmp_path):
    need(shutil.which("zbarimg"), "zbar-tools is not installed")
    window, dialog, screen = person.window, person.window.remote, person.window.singers_screen
    assert (dialog.web, dialog.osc) == (None, None)
    window.menus.actions["Phones and controllers"].trigger()
    person.face(dialog)
    person.click(dialog.phones)
    web = dialog.web
    assert (web.endpoint.address, window.mode) == ("127.0.0.1", "karaoke")
    screen.present(window)
    person.glance()
    assert codes_in(dialog, tmp_path) == codes_in(screen, tmp_path) == [web.guest_link]
    person.click(dialog.reveal)
    assert web.host_link in codes_in(dialog, tmp_path)
    old = web.guest_link
    person.click(dialog.guests.renew)
    person.click(dialog.guests.copy)
    assert QApplication.clipboard().text() == web.guest_link != old

    (tmp_path / "songs").mkdir()
    shutil.copy(song, tmp_path / "songs" / "Blue Hour.wav")
    person.session.programme.folders = [tmp_path / "songs"]
    ana, host = (Phone(link, "ana", tmp_path.name) for link in (web.guest_link, web.host_link))
    assert host.ask("POST", "rtsep/play")[0] == 400, "it must not open a microphone"
    person.until(lambda: ana.poll("api/songs")["count"])
    assert ana.enqueue("blue")[0] == host.ask("POST", "rtsep/play")[0] == 200
    person.until(lambda: person.session.status and person.session.singing.singer == "Ana")
    person.session.pause()
    screen.resize(1920, 1080)
    person.glance()
    assert codes_in(screen, tmp_path) == [web.guest_link]
    person.click(dialog.phones)
    assert not codes_in(screen, tmp_path)
    with pytest.raises(OSError, match="refused"):
        ana.ask("GET", "api/songs")


def test_osc_comes_on_again_at_the_next_start_and_loses_no_unsaved_work(start_app, stems, song):
    person = start_app()
    dialog = person.window.remote
    person.window.show_remote()
    person.face(dialog)
    dialog.osc_endpoint.setText("port")
    person.click(dialog.listening)
    assert ("is not a port" in dialog.trouble.text(), dialog.osc) == (True, None)
    dialog.osc_endpoint.setText("0")
    person.click(dialog.listening)
    person.window.shut_down()
    person = start_app()
    person.open(stems)
    SimpleUDPClient(*person.window.remote.osc.endpoint).send_message("/rtsep/bass/mute", 1)
    person.until(lambda: person.strip_of("Bass").mute.isChecked())
    person.session.queue = [song]
    with pytest.raises(RtsepError, match="is not saved"):
        person.session.addresses.set("next")


def test_the_menu_offers_every_action_for_midi(person):
    menus = person.window.menuBar().findChildren(QMenu)
    (menu,) = (each for each in menus if each.title() == "MIDI learn an action")
    menu.aboutToShow.emit()
    actions = {action.text(): action for action in menu.actions()}
    assert {"Record", "Bypass", "Next song", "Preset karaoke"} < actions.keys()
    actions["Record"].trigger()
    person.until(lambda: "MIDI" in person.notice)


def test_a_take_that_a_kill_cut_short_is_offered_back(start_app, stems, tmp_path):
    command = [sys.executable, "-c", RECORDING, stems, tmp_path / "t.wav"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.kill()
    person = start_app()
    person.until(lambda: "t.wav" in person.notice)
    person.click(person.window.notices.buttons[0])
    person.until(lambda: person.notice.startswith("Recorded"))
    assert soundfile.info(tmp_path / "t.wav").duration > 1
