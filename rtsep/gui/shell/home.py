"""The first screen: the three ways in, the demo, and recent files."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLabel, QWidget

from rtsep.files.colours import COLOURS
from rtsep.gui.widgets.basic import Button, Label, column, frame, row
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import literal

_CARD_PIXELS = 290
_MOST_SHOWN = 4
_WAYS = {
    "remix": (
        "Open a song…",
        "Mute, solo, move and reshape each voice and instrument of a song. Save it, or export it.",
    ),
    "karaoke": (
        "Choose songs…",
        "Take the voice out and sing, in your own key and tempo, with lyrics and a microphone.",
    ),
    "live": (
        "Set up an input…",
        "Split whatever comes into the sound card as it happens, and record the result.",
    ),
}


class Home(QWidget):
    chosen = Signal(str)
    demo_wanted = Signal(str)
    system_wanted = Signal()
    file_wanted = Signal(Path)

    def __init__(self) -> None:
        super().__init__()
        self.buttons: dict[str, Button] = {}
        cards = [self._card(way, COLOURS[index]) for index, way in enumerate(_WAYS)]
        headline = Label("Drop a song here", "display")
        promise = Label("It plays at once, with a fader for each voice and instrument.", "dim")
        for label in (headline, promise):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for name, text, explanation in (
            (
                "band",
                "Play the demo band",
                "Four instruments in four places, and one of them walks",
            ),
            ("song", "Sing the demo song", "A voice to take out, with its lyrics"),
        ):
            press = partial(self.demo_wanted.emit, name)
            self.buttons[name] = Button(text, explanation, press, picture="play")
        self.buttons["system"] = Button(
            "Sing over what this computer plays",
            "Take the voice out of whatever your browser or another program is playing",
            self.system_wanted.emit,
            picture="karaoke",
        )
        others = (self.buttons[name] for name in ("band", "song", "system"))
        demos = row(None, Label("No song at hand?", "dim"), *others, None)
        self._recent = row(gap=4)
        self.recent: list[Button] = []
        self.setLayout(
            column(
                None,
                headline,
                promise,
                26,
                row(None, *cards, None, gap=16),
                22,
                demos,
                10,
                row(None, self._recent, None),
                None,
            )
        )

    def _card(self, way: str, colour: str) -> QWidget:
        text, explanation = _WAYS[way]
        picture = QLabel()
        picture.setPixmap(icon(way, colour).pixmap(44, 44))
        press = partial(self.chosen.emit, way)
        self.buttons[way] = Button(
            text, explanation, press, role="primary" if way == "remix" else ""
        )
        self.buttons[way].setMinimumHeight(36)
        parts = picture, 4, Label(way.capitalize(), "title"), Label(explanation, "dim", wrap=True)
        card = frame(column(*parts, None, self.buttons[way], margins=(22, 22)), "panel")
        card.setFixedSize(_CARD_PIXELS, 232)
        return card

    def show_recent(self, titles: dict[Path, str]) -> None:
        paths = list(titles)
        while item := self._recent.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.recent = [
            Button(titles[path], str(path), partial(self.file_wanted.emit, path), role="flat")
            for path in paths[:_MOST_SHOWN]
        ]
        if paths:
            self._recent.addWidget(Label("RECENT ", "small"))
        for button, path in zip(self.recent, paths, strict=False):
            metrics = button.fontMetrics()
            button.setText(
                literal(metrics.elidedText(titles[path], Qt.TextElideMode.ElideMiddle, 190))
            )
            self._recent.addWidget(button)
