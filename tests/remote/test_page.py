"""The page in headless Chromium, at a phone's size. Pictures go to RTSEP_SCREENSHOTS, if set."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import need
from tests.listening import PATIENCE_SECONDS, until
from tests.remote.conftest import MARKUP

PHONE = {"viewport": {"width": 375, "height": 667}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 1000 * PATIENCE_SECONDS


@pytest.fixture
def arrive():
    """Opens a link on a new phone. The page must raise no error, and ask no other site."""
    need(chromium := shutil.which("chromium"), "chromium is not installed")
    troubles = []
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        no_other_host = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        flags = ["--no-proxy-server", no_other_host, "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)

        def arrive(link, name):
            page, site = browser.new_context(**PHONE).new_page(), link.partition("#")[0]
            page.set_default_timeout(PATIENCE_MS)
            page.on("pageerror", lambda error: troubles.append(error))
            page.on("request", lambda r: r.url.startswith(site) or troubles.append(r.url))
            page.on("dialog", lambda d: (d.type == "confirm" or troubles.append(d), d.accept()))
            page.goto(link)
            page.get_by_placeholder("Your name").fill(name)
            look(page, "welcome")
            page.get_by_role("button", name="Join").tap()
            return page

        yield arrive
        browser.close()
    assert not troubles


def look(page, name):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    if folder := os.environ.get("RTSEP_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))


def press(page, name, which=0):
    page.get_by_role("button", name=name, exact=True).nth(which).tap()


def pick(page, words, *, lower=0):
    press(page, "Songs")
    page.get_by_role("searchbox").fill(words)
    expect(page.locator("#results li")).to_have_count(1)
    page.locator("#results button", has_text=re.compile(words[:3], re.I)).tap()
    for _ in range(lower):
        press(page, "Lower the key")
    look(page, f"key-{lower}")
    press(page, "Add to the queue")
    expect(page.locator("#queue")).to_be_visible()


def test_two_guests_and_a_host_get_through_a_night(arrive, remote, session, tmp_path):
    session.open(tmp_path / "1.wav")
    ana, ben = arrive(remote.guest_link, "Ana"), arrive(remote.guest_link, MARKUP)
    host = arrive(remote.host_link, "Max")
    expect(ana.locator("#count")).to_have_text("3 songs")
    expect(ana.get_by_role("button", name="Mixer")).to_be_hidden()
    assert "#" not in host.url
    look(ana, "songs")

    pick(ben, "img")
    pick(ana, "blue lamps", lower=2)
    pick(ben, "cafe zoe")
    expect(ana.locator("#place")).to_have_text("You are number 2: Blue Hour")
    expect(ana.locator("#turns .text").first).to_have_text(MARKUP + MARKUP)
    expect(ana.get_by_role("button", name="Withdraw")).to_have_count(1)
    look(ana, "queue")

    press(host, "Queue")
    press(host, "Move up", 1)
    expect(ana.locator("#place")).to_have_text("You are next: Blue Hour")
    look(host, "host-queue")
    press(ben, "Withdraw", 1)
    expect(host.locator("#turns li")).to_have_count(2)

    press(host, "Next song")
    until(lambda: session.status and session.song.path.name == "0.wav")
    session.loop = 0, 5.8  # So that a slow machine does not miss the song.
    expect(ana.locator("#place")).to_have_text("It is your turn")
    assert (session.singing.singer, session.semitones) == ("Ana", -2)
    expect(ana.locator("#lines .current")).to_have_text("the lamps are &lit;")
    press(host, "Pause")
    until(lambda: not session.playing)
    session.seek(1.25)
    half_sung = re.compile("--lit: (49|50)")
    expect(ana.locator("#lines .current span").nth(1)).to_have_attribute("style", half_sung)
    look(ana, "words")
    press(host, "Play")

    press(host, "Mixer")
    press(host, "Mute Master")
    host.get_by_label("Vocals fader").fill("0.5")
    host.get_by_label("Music volume").fill("0.5")
    press(host, "Raise the song's key")
    until(lambda: session["master"].mute and session["vocals"].gain_db == -18)
    until(lambda: session.semitones == -1 and session.programme.rules.music_db < -10)
    expect(host.get_by_label("Mute Master")).to_have_attribute("aria-pressed", "true")
    look(host, "mixer")

    ben.context.set_offline(True)  # His phone sleeps, and the night goes on.
    ben.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(ben.locator("#offline")).to_be_visible()
    press(host, "Next song")
    until(lambda: session.singing.singer == MARKUP and session.playing)
    session.pause()
    ben.context.set_offline(False)
    expect(ben.locator("#offline")).to_be_hidden()
    expect(ben.locator("#now-detail")).to_contain_text(MARKUP)

    remote.renew_keys(host=False)
    expect(ana.get_by_role("heading", name="Scan the code again")).to_be_visible()
    look(ana, "locked")
    ana.goto(remote.guest_link)
    expect(ana.locator("#rename")).to_be_visible()
