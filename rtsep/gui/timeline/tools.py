"""The row of tools above the timeline: snapping, the loop's times, markers, lanes and zoom."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QMenu, QWidget

from rtsep import RtsepError
from rtsep.gui.selection import Selection
from rtsep.gui.timeline.axis import SNAPS, TimeAxis
from rtsep.gui.timeline.beats import BeatsPanel
from rtsep.gui.timeline.looping import Looper
from rtsep.gui.timeline.places import length_label, place_label, time_label, typed_end, typed_place
from rtsep.gui.widgets.basic import Button, Choice, Label, row
from rtsep.gui.widgets.figures import Figure

ZOOM_STEP = 2
_HEIGHT = 26


class Tools(QWidget):
    def __init__(
        self,
        selection: Selection,
        axis: TimeAxis,
        looper: Looper,
        add_marker: Callable[[], object],
        lanes: QMenu,
    ) -> None:
        super().__init__()
        self._session, self._axis, self._looper = selection.session, axis, looper
        explanation = "What loops, seeks, mutes and points snap to. Hold Shift to leave the grid."
        self.snap = Choice("Snap", explanation, partial(setattr, axis, "snap"), 4)
        self.snap.offer((name, *words) for name, words in SNAPS.items())
        guarded, place = selection.notices.guarded, "a bar and a beat such as 17.1, or 1:23.5"
        self.start = Figure(
            "Loop start", f"Click to type {place}", guarded(self._type_start), "box"
        )
        self.end = Figure("Loop end", f"Click to type {place}", guarded(self._type_end), "box")
        self.length = Figure(
            "Loop length",
            "Click to type 8 bars, 2 beats or 4.5 s",
            guarded(self._type_length),
            "box",
        )
        for figure, width in ((self.start, 60), (self.end, 60), (self.length, 72)):
            figure.setFixedWidth(width)
        self.halve = Button("½", "Halve the loop (/)", partial(looper.scale, 0.5), role="step")
        self.double = Button(
            "\N{MULTIPLICATION SIGN}2", "Double the loop (*)", partial(looper.scale, 2), role="step"
        )
        self.marker = Button(
            "Marker",
            "Add a named marker at the playhead (A)",
            add_marker,
            role="flat",
            picture="marker",
        )
        self.lanes = Button(
            "Lane", "Draw how a fader, a pan or an effect's knob moves", role="flat", picture="plus"
        )
        self.lanes.setMenu(lanes)
        self.beats_panel = BeatsPanel(self, selection)
        self.beats = Button(
            "Beats", "Correct the tempo, the bars or the key", role="flat", picture="click"
        )
        self.beats.clicked.connect(lambda: self.beats_panel.present(self.beats))
        self.follow = Button(
            "", "Follow the playhead (F)", role="step", picture="follow", checkable=True
        )
        self.follow.clicked.connect(lambda on: setattr(axis, "follows", on))
        self.zoom_out, self.zoom_in, self.fit = (
            Button("", explanation, act, role="step", picture=picture)
            for explanation, act, picture in (
                ("Zoom out (Ctrl+-)", partial(axis.zoom, 1 / ZOOM_STEP), "minus"),
                ("Zoom in (Ctrl++, or Ctrl and the wheel)", partial(axis.zoom, ZOOM_STEP), "plus"),
                ("Show the whole song, or the loop (Z)", axis.fit, "fit"),
            )
        )
        zooming = self.follow, self.zoom_out, self.zoom_in, self.fit
        for button in (self.halve, self.double, *zooming):
            button.setFixedSize(_HEIGHT, _HEIGHT)
        for control in (self.snap, self.start, self.end, self.length):
            control.setFixedHeight(_HEIGHT)
        self.setLayout(
            row(
                *(4, Label("Snap", "small"), self.snap, 8),
                *(Label("Loop", "small"), self.start, Label("to", "small"), self.end, self.length),
                *(self.halve, self.double, 8, self.marker, self.lanes, self.beats, None, *zooming),
                gap=4,
            )
        )
        self._shown: object = None

    def _check(self, made: bool) -> None:
        if not made:
            raise RtsepError(
                "A loop must end after it starts, and lie within the song, which ends at "
                f"{time_label(self._axis.length)}."
            )

    def _type_start(self, text: str) -> None:
        """The end stays, unless it comes before that. Then the length does."""
        looper, start = self._looper, typed_place(self._axis.grid, text)
        self._check(looper.set(start, looper.span[1]) or looper.set(*looper.moved_to(start)))

    def _type_end(self, text: str) -> None:
        self._check(self._looper.set(self._looper.span[0], typed_place(self._axis.grid, text)))

    def _type_length(self, text: str) -> None:
        """With no loop yet, it starts at the playhead."""
        loop = self._session.loop
        start = loop[0] if loop else self._axis.snapped(self._session.seconds)
        self._check(self._looper.set(start, typed_end(self._axis.grid, start, text)))

    def refresh(self) -> None:
        axis, loop = self._axis, self._session.loop
        self.snap.display(axis.snap)
        self.snap.setEnabled(bool(axis.grid))
        self.follow.setChecked(axis.follows)
        self.zoom_out.setEnabled(axis.span < axis.length)
        if (shown := (loop, axis.grid)) != self._shown:
            self._shown, nothing = shown, "\N{EN DASH}"
            self.start.say(place_label(axis.grid, loop[0]) if loop else nothing)
            self.end.say(place_label(axis.grid, loop[1]) if loop else nothing)
            self.length.say(length_label(axis.grid, *loop) if loop else nothing)
            self.halve.setEnabled(bool(loop))
            self.double.setEnabled(bool(loop))
        if self.beats_panel.isVisible():
            self.beats_panel.refresh()
