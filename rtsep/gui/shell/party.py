"""What the app asks a karaoke night's host: the house rules, and whether to go on or look up."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QMenu

from rtsep.gui.karaoke.turns import joined
from rtsep.gui.shell.layout import Layout
from rtsep.gui.shell.opening import Opening
from rtsep.gui.widgets.notices import answer_to, question
from rtsep.system.text import clock

_BREAKS = {
    None: "Wait for Play",
    0: "Go straight on",
    15: "Count down 15 seconds",
    30: "Count down 30 seconds",
    60: "Count down a minute",
}
_CONSENT = (
    "LRCLIB (lrclib.net) is a free, open collection of timed lyrics. To find a song's words, rtsep "
    "sends it the title, the artist and the length, and nothing else. It does so for each song "
    "without timed words that you open or queue, and keeps the words for use offline.\n\n"
    "If the lyrics extra is installed, each word is then timed on this computer, with a model "
    "of 380 MB that is downloaded once. You can turn this off in the Karaoke menu."
)
_MICROPHONES, _SCREEN = "karaoke microphones", "singer's screen"


class Party:
    def __init__(self, window: Layout, opening: Opening) -> None:
        self._window, self._opening = window, opening
        self._session, self._programme = window.session, window.session.programme
        # They are read now, because they are written again as soon as a song is open.
        self._had_microphones = window.preferences.get(_MICROPHONES, False)
        self._had_screen = window.preferences.get(_SCREEN, "")

    def fill_menu(self, menu: QMenu, add: Callable[..., object]) -> None:
        """`add` takes a menu, a text, its keys, what it does, and when it is checked."""
        programme = self._programme

        def has(name: str, value: object) -> bool:
            return bool(getattr(programme.rules, name) == value)

        def switch(name: str) -> None:
            programme.change_rules(**{name: has(name, False)})

        for text, name in (("Even loudness", "even_loudness"), ("Fair turns", "fair_turns")):
            add(menu, text, "", partial(switch, name), checked=partial(has, name, True))
        looks_up = partial(has, "look_up_words", True)
        add(menu, "Look up words on LRCLIB", "", self.switch_look_up, checked=looks_up)
        between = menu.addMenu("Between songs")
        for seconds, text in _BREAKS.items():
            choose = partial(programme.change_rules, break_seconds=seconds)
            add(between, text, "", choose, checked=partial(has, "break_seconds", seconds))
        between.addSeparator()
        silence, is_silent = (
            partial(programme.change_rules, break_music=None),
            partial(has, "break_music", None),
        )
        add(
            between,
            "Play a folder of music…",
            "",
            self._choose_music,
            checked=lambda: not is_silent(),
        )
        add(between, "No music", "", silence, checked=is_silent)

    def _choose_music(self) -> None:
        if folder := self._window.filing.ask_folder("Choose the music for the breaks"):
            self._programme.change_rules(break_music=folder)
            if not self._session.status:
                self._window.status.remark("The break music begins after the first song.")

    def switch_look_up(self) -> None:
        agreed = False
        if not self._programme.rules.look_up_words:
            box = question(self._window, "Look up the words", _CONSENT, "Look them up", "No")
            agreed = answer_to(box) == "Look them up"
        self._programme.change_rules(look_up_words=agreed)

    def offer_to_go_on(self) -> None:
        programme = self._programme
        if bookmark := programme.interrupted:
            turn, place = (
                bookmark.turn,
                f", at {clock(bookmark.seconds)}" if bookmark.seconds else "",
            )
        elif programme.turns and programme.history:
            turn, place = programme.turns[0], ""
        else:
            return
        text = f"Go on with the karaoke? It stopped at {joined(turn.singer, turn.title)}{place}."
        self._window.notices.tell("karaoke", text, ("Go on", self._go_on))

    def _go_on(self) -> None:
        window = self._window
        self._opening.go_on(microphone=self._had_microphones)
        if self._had_screen:
            window.singers_screen.present(window)
            window.singers_screen.fill_screen(self._had_screen == "full")

    def refresh(self) -> None:
        """Note the microphones and the second screen as they change, in case of a crash."""
        window, screen = self._window, self._window.singers_screen
        if self._session.karaoke and self._session.song:
            window.notices.withdraw("karaoke")
            window.preferences.set(_MICROPHONES, bool(self._session.devices.microphone))
            shown = "full" if screen.isFullScreen() else "window"
            window.preferences.set(_SCREEN, shown if screen.isVisible() else "")
