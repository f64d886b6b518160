"""What the Help menu shows."""

from collections.abc import Iterable

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDialog, QGridLayout, QWidget

from rtsep import __version__
from rtsep.gui.widgets.basic import Button, Label, column, row, scrolling

TOPICS = {
    "Getting started": {
        "Remix a song": "Drop a song on the window. It plays at once, with a fader for each "
        "source: M mutes one, and S plays it alone. Drag on the plane to cut out a source of "
        "your own.",
        "Reach one instrument": "When a strip says \N{LEFT DOUBLE QUOTATION MARK}2 instruments"
        "\N{RIGHT DOUBLE QUOTATION MARK}, click that to give each a fader. Or select a stem and "
        "drag on the plane, to cut from that stem alone.",
        "Sing": "Choose Karaoke, add your music folder, queue some songs and press Play. The large "
        "fader sets how much of the voice stays.",
        "Listen live": "Choose Live, pick an input and an output, and press Start.",
        "Change things over time": "Press Write moves and move a fader as the song plays, or "
        "choose Timeline, add a lane and draw the moves.",
        "Loop some bars": "Choose Timeline and drag on its ruler. Drag on a source's waveform to "
        "mute it there. Hold Shift to leave the grid.",
        "Keep your work": "Save writes a small remix file that you can go on with. Export writes "
        "the sound. Every edit can be undone.",
    },
    "If something is wrong": {
        "There is no sound": "Check File, Sound devices. Look for a lit M or S in the mixer.",
        "The sound drops out": "Choose the Playback latency or a larger buffer, and close other "
        "heavy programs.",
        "The voice is still there": "Use the method Voice and instruments. In Karaoke, raise the "
        "strength, or switch on Studio quality.",
        "It finds only one source": "Position can split only what was placed apart. For a produced "
        "song, use Voice and instruments.",
    },
    "About rtsep": {
        f"rtsep {__version__}": "Splits a stereo mix into its sources as it plays.",
        "Licences": "The program is under the MIT licence. Its networks are under CC BY-NC-SA 4.0, "
        "for use that is not commercial. The window uses Qt, under the LGPL.",
    },
}


def keys_of(actions: Iterable[QAction]) -> dict[str, str]:
    native = QKeySequence.SequenceFormat.NativeText
    pairs = ((a.shortcut().toString(native), a.objectName()) for a in actions)
    return {keys: text for keys, text in pairs if keys}


def show_help(parent: QWidget, title: str, entries: dict[str, str]) -> QDialog:
    dialog, grid = QDialog(parent), QGridLayout()
    dialog.setWindowTitle(title)
    grid.setHorizontalSpacing(18)
    grid.setVerticalSpacing(10)
    grid.setColumnStretch(1, 1)
    for line, (heading, text) in enumerate(entries.items()):
        grid.addLayout(column(Label(heading, "strong"), None, gap=0), line, 0)
        grid.addWidget(Label(text, wrap=True), line, 1)
    grid.setRowStretch(len(entries), 1)
    close = Button("Close", "Close this window", dialog.accept, role="primary")
    dialog.setLayout(column((scrolling(grid), 1), row(None, close), margins=(18, 16)))
    dialog.resize(640, min(120 + 56 * len(entries), 560))
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()
    return dialog
