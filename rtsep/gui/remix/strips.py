"""The mixer: a strip for each source, region, the residual, the microphone and the master."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QPoint, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QContextMenuEvent, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rtsep import Channel
from rtsep.engine.rules import is_voice
from rtsep.gui.remix.click import ClickStrip
from rtsep.gui.remix.drag_out import DragHandle
from rtsep.gui.selection import Selection
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.basic import (
    SCROLL_BAR_PIXELS,
    Button,
    Label,
    ShortLabel,
    column,
    describe,
    row,
    scrolling,
)
from rtsep.gui.widgets.dials import Dial, GainFader, Knob, Meter
from rtsep.gui.widgets.figures import Figure
from rtsep.gui.widgets.units import typed_decibels, typed_pan
from rtsep.gui.widgets.wording import decibels, literal, tip
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL
from rtsep.session.channel_keys import MASTER
from rtsep.system.text import pan_label

MIXER_WIDTH = 376
_HEIGHT = 58
_CHAIN_PIXELS = 116
_INDENT_PIXELS = 16
_BADGE = QRectF(10, 6, 28, 18)
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class Strip(QWidget):
    def __init__(self, mixer: "Mixer", channel: Channel) -> None:
        super().__init__()
        self.key, self._mixer, self.channel = channel.key, mixer, channel
        selection, key = mixer.selection, channel.key
        self.name, self.note = ShortLabel(role="strong"), Label(role="dim")
        self.note.setFixedWidth(32)
        self.chain = Button("", "", lambda: mixer.effects_wanted.emit(key), role="chain")
        self.offer, self.join = (
            Button(text, "", lambda: selection.split_or_join(self.channel), role=role)
            for text, role in (("", "offer"), ("Join", "chain"))
        )
        self.handle = DragHandle(selection, channel)
        self.mute, self.solo = (
            Button(c[0].upper(), c, partial(selection.toggle, key, c), role=c, checkable=True)
            for c in ("mute", "solo")
        )
        self.fader, self.meter = GainFader(channel.colour), Meter("Level", channel.colour)
        self.fader.moved.connect(lambda: selection.set(key, "gain_db", self.fader.db))
        self.fader.reset.connect(lambda: selection.set(key, "gain_db", 0))
        self.pan = Knob(-100, 100, 5, channel.colour)
        self.pan.origin = 0
        self.pan.moved.connect(lambda percent: selection.set(key, "pan", percent / 100))
        self.pan.reset.connect(lambda: selection.set(key, "pan", None))
        for dial in (self.fader, self.pan):
            dial.sliderPressed.connect(selection.hold)
            dial.sliderReleased.connect(selection.release)
        self.gain = self._figure("gain_db", typed_decibels, self.fader)
        self.gain.setFixedSize(60, 20)
        self.gain.setAlignment(_RIGHT)
        self.place = self._figure("pan", typed_pan, self.pan)
        self.place.setFixedSize(38, 18)
        for button in (self.mute, self.solo):
            button.setFixedSize(22, 22)
        for button in (self.chain, self.offer, self.join):
            button.setFixedHeight(19)
        top = row(
            35, (self.name, 1), self.note, self.offer, self.join, self.chain, self.handle, gap=4
        )
        level = column(self.fader, row(self.meter, margins=(6, 0)), gap=1)
        bottom = row(self.mute, self.solo, 2, (level, 1), self.gain, gap=3)
        panning = column(None, row(None, self.pan, None, gap=0), self.place, None, gap=0)
        self.setLayout(row((column(top, bottom, gap=2), 1), panning, gap=4, margins=(10, 5)))
        self.setFixedHeight(_HEIGHT)
        self.stem = channel.parent  # It stands under that strip, and a little to the right.
        self.setContentsMargins(_INDENT_PIXELS if self.stem else 0, 0, 0, 0)
        for widget in (self.solo, self.pan, self.place):
            policy = widget.sizePolicy()
            policy.setRetainSizeWhenHidden(True)
            widget.setSizePolicy(policy)
            if key > RESIDUAL:
                widget.hide()
        self._seen: dict[str, object] = {}

    def _figure(self, control: str, read: Callable[[str], float], dial: Dial) -> Figure:
        selection = self._mixer.selection

        def enter(text: str) -> None:
            selection.set(self.key, control, read(text), merge=False)

        figure = Figure("", "", selection.notices.guarded(enter), "reading")
        figure.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # The keys reach it by Enter on its dial.
        dial.typing_wanted.connect(figure.begin_typing)
        return figure

    def controls(self) -> list[QWidget]:
        return [self.mute, self.solo, self.fader, self.pan, self.offer, self.join, self.chain]

    def _differs(self, what: str, *values: object) -> bool:
        """Most of the time, most of a strip has nothing new to show."""
        differs, self._seen[what] = self._seen.get(what) != values, values
        return differs

    def refresh(self, channel: Channel, *, selected: bool, frame: int) -> None:
        self.channel = channel
        self.meter.display(channel.output_db)
        if frame % 3 == 0:
            self.note.say(channel.note or "")
            self.handle.refresh()
        if frame % 10 == 0 or "offer" not in self._seen:
            self._show_offer(channel)
        if self._differs("look", selected, channel.present, channel.badge, bool(channel.automated)):
            self.update()
        if self._differs("name", channel.title, bool(channel.automated)):
            self._introduce(channel)
        if self._differs("gain", channel.gain_db, self.fader.isSliderDown()):
            self.fader.display(10 * channel.gain_db)
            self.gain.say(decibels(channel.gain_db))
        self.mute.setChecked(channel.mute)
        self.solo.setChecked(channel.solo)
        pan = channel.heard_pan
        if self._differs("pan", round(100 * pan), channel.pan is None):
            self.pan.colour = theme.FAINT if channel.pan is None else channel.colour
            self.pan.display(100 * pan)
            self.pan.update()
            self.place.say(pan_label(pan) if channel.tracked or channel.pan is not None else "Pan")
        if self._differs("chain", channel.effects, len(self._mixer.titles)):
            names = [self._mixer.titles.get(e.plugin, e.plugin) for e in channel.effects]
            text = " \N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK} ".join(names) or "+ Effect"
            short = self.chain.fontMetrics().elidedText(
                text, Qt.TextElideMode.ElideRight, _CHAIN_PIXELS
            )
            self.chain.setText(literal(short))
            self.chain.setToolTip(
                tip(f"Edit the effects (E): {text}" if names else "Add an effect (E)")
            )
            self.chain.setStyleSheet(f"color: {theme.ACCENT}" if names else "")

    def _show_offer(self, channel: Channel) -> None:
        count, is_split = len(channel.offer), self._mixer.selection.session.is_split(channel)
        if not self._differs("offer", count, is_split, channel.title):
            return
        sources = f"{count} {'voices' if is_voice(channel.name) else 'instruments'}"
        self.offer.setText(sources)
        describe(
            self.offer,
            f"Split {channel.title} into {sources}",
            f"{sources} stand apart in {channel.title}. Click to give each a fader (X).",
        )
        describe(self.join, f"Join {channel.title}", f"Make {channel.title} one source again (X)")
        self.offer.setVisible(count > 0)
        self.join.setVisible(is_split and not count)
        self.note.setVisible(not (count or is_split))

    def _introduce(self, channel: Channel) -> None:
        title = channel.title
        self.name.say(title + (" \N{BULLET} auto" if channel.automated else ""))
        self.setAccessibleName(f"{title} strip")
        self.setToolTip(tip("All that no source has claimed" if self.key == RESIDUAL else ""))
        describe(self.mute, f"Mute {title}", f"Mute {title} (M)")
        describe(self.solo, f"Solo {title}", f"Hear only {title} (S)")
        describe(self.fader, f"{title} gain", f"Gain of {title}. Double-click for 0 dB.")
        describe(self.pan, f"{title} pan", f"Drag to pan {title}. Double-click to put it back.")
        describe(self.gain, f"{title} gain in decibels", "Click to type a gain, such as -6 or off")
        describe(self.place, f"{title} place", "Click to type a pan, such as L30, C or R100")
        describe(self.meter, f"{title} level")
        self.note.setToolTip(tip("The note that it is playing"))
        self.chain.setAccessibleName(f"{title} effects")
        self.handle.introduce(title)

    def paintEvent(self, event: QPaintEvent) -> None:
        channel, selected = self.channel, self._mixer.selection.selected == self.key
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            indent = self.contentsMargins().left()
            if self.stem:
                painter.fillRect(QRectF(indent / 2 - 2, 0, 2, _HEIGHT), QColor(self.stem.colour))
            painter.translate(indent, 0)
            painter.setPen(channel.colour if selected else theme.PANEL)
            painter.setBrush(QColor(theme.PANEL))
            painter.drawRoundedRect(
                QRectF(self.rect()).adjusted(0.5, 0.5, -0.5 - indent, -0.5), 8, 8
            )
            painter.setPen(channel.colour)
            painter.setBrush(QColor(channel.colour if channel.present else theme.PANEL))
            painter.drawRoundedRect(_BADGE.adjusted(0.5, 0.5, -0.5, -0.5), 5, 5)
            painter.setPen(theme.GROUND if channel.present else channel.colour)
            painter.setFont(theme.font(11 if len(channel.badge) == 1 else 10, bold=True))
            painter.drawText(_BADGE, Qt.AlignmentFlag.AlignCenter, channel.badge)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._mixer.selection.select(self.key)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.name.geometry().contains(event.position().toPoint()):
            self._mixer.rename_wanted.emit()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self._mixer.menu_wanted.emit(self.key, event.globalPos())


class Mixer(QWidget):
    """Sources fill it from the top and the rest stands at the bottom, so no strip has to move.

    A channel that is always silent has no strip. No strip is taken away for that while the
    pointer is over the mixer.
    """

    effects_wanted = Signal(int)
    menu_wanted = Signal(int, QPoint)
    rename_wanted = Signal()
    region_wanted = Signal()

    def __init__(self, selection: Selection, titles: dict[str, str]) -> None:
        super().__init__()
        self.selection, self.titles = selection, titles
        self.strips: dict[int, Strip] = {}
        explanation = "Cut a range of pan and frequency out of the mix, as a source of its own"
        self.add_region = Button(
            "Add a region", explanation, self.region_wanted.emit, role="slot", picture="plus"
        )
        self._vacant = Label(
            "Each source gets a fader here, once it is heard.", "vacant", wrap=True
        )
        self._vacant.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._sources = column((self._vacant, 100), self.add_region, None, gap=4)
        self._fixed = column(gap=4)
        self._area = scrolling(self._sources, steady=True)
        self._fixed.setContentsMargins(0, 0, SCROLL_BAR_PIXELS, 0)
        self.click = ClickStrip(selection)
        self.click.hide()
        self._frame = 0
        self._selected: int | None = None
        self.setLayout(column((self._area, 1), self._fixed, gap=4))
        self.setFixedWidth(MIXER_WIDTH)

    def _add(self, channel: Channel) -> None:
        key = channel.key
        strip = Strip(self, channel)
        if strip.stem:
            family = (s for s in self.strips.values() if strip.stem in (s.channel, s.stem))
            above = [self._sources.indexOf(each) for each in family if each.key < key]
            self._sources.insertWidget(max(above, default=-1) + 1, strip)
        elif key < RESIDUAL:
            # In order of arrival, but sources that arrive together are in order of slot.
            self._sources.insertWidget(self._sources.count() - 3, strip)
        else:  # The master is lowest, and each newcomer goes on top.
            self._fixed.insertWidget(-1 if key == MASTER else 0, strip)
        self.strips[key] = strip
        previous: QWidget = self._area
        for each in filter(self.strips.__contains__, self.selection.session.channels):
            for control in self.strips[each].controls():
                QWidget.setTabOrder(previous, control)
                previous = control

    def _refresh_click(self) -> None:
        """Its strip is there while the click or a count-in is on."""
        session = self.selection.session
        if session.click or (session.song and session.count_in):
            if self.click.isHidden():
                self._fixed.insertWidget(0, self.click)
                self.click.show()
        elif not (self.click.isHidden() or self.underMouse()):
            self._fixed.removeWidget(self.click)
            self.click.hide()
        self.click.refresh()

    def refresh(self) -> None:
        channels, self._frame = self.selection.session.channels, self._frame + 1
        renewed = {k for k, s in self.strips.items() if s.channel is not channels.get(k)}
        renewed |= {k for k, s in self.strips.items() if s.stem is not s.channel.parent}
        if any(key < MAX_SOURCES and not self.strips[key].stem for key in renewed):
            # It is another method, so the regions go last again.
            renewed |= {key for key in self.strips if key < RESIDUAL}
        shown = {channel.key for channel in self.selection.audible()}
        if not self.underMouse():
            renewed |= self.strips.keys() - shown
        for key in renewed:
            gone = self.strips.pop(key)
            (self._sources if key < RESIDUAL else self._fixed).removeWidget(gone)
            gone.hide()
            gone.deleteLater()
        for key in sorted(shown | self.strips.keys()):
            if key not in self.strips:
                self._add(channels[key])
            selected = key == self.selection.selected
            self.strips[key].refresh(channels[key], selected=selected, frame=self._frame)
            if selected and key != self._selected and key < RESIDUAL:
                self._area.ensureWidgetVisible(self.strips[key], 0, 0)
        self._selected = self.selection.selected
        self._refresh_click()
        self._vacant.setVisible(not any(key < RESIDUAL for key in channels))
        room = len(self.selection.session.settings.regions) < MAX_REGIONS
        self.add_region.setVisible(bool(channels) and room)
