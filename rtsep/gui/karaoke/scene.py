"""What a singer looks at: the picture, the guide, the words, the score, and who is next."""

import time

from PySide6.QtCore import QBuffer, QByteArray, QRectF, QSize, QSizeF, Qt, QTimer
from PySide6.QtGui import QColor, QImage, QImageReader, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QApplication, QWidget

from rtsep import Session
from rtsep.gui.karaoke.guide import SINGER_COLOURS, draw_guide
from rtsep.gui.karaoke.prompter import LIT, draw_page, draw_words, focus_at
from rtsep.gui.widgets import theme
from rtsep.gui.widgets.wording import plain, signed
from rtsep.session.singing import APPLAUSE_SECONDS, Result
from rtsep.session.values import Picture

_LEFT, _CENTRE, _RIGHT = (
    side | Qt.AlignmentFlag.AlignVCenter
    for side in (
        Qt.AlignmentFlag.AlignLeft,
        Qt.AlignmentFlag.AlignHCenter,
        Qt.AlignmentFlag.AlignRight,
    )
)
_SAFE = 0.04  # Of each side, which a television may cut off.
_COVER_SIZE = QSize(32, 18)  # So small that it comes out as a blur.
_NIGHT = "#050818"
_PRAISE = ((90, "Outstanding!"), (75, "Great singing!"), (50, "Well sung!"), (0, "Thank you!"))
_SCREEN_MILLISECONDS, _STEP_SECONDS = 16, 1 / 30


def _backdrop(cover: bytes, whole: QSize) -> QImage:
    (buffer := QBuffer()).setData(QByteArray(cover))
    reader = QImageReader(buffer)
    reader.setScaledSize(_COVER_SIZE)
    if (image := reader.read()).isNull():
        return image
    smooth = Qt.TransformationMode.SmoothTransformation
    image = image.convertToFormat(QImage.Format.Format_RGB32)
    for size in (_COVER_SIZE / 3, _COVER_SIZE, _COVER_SIZE * 3, _COVER_SIZE * 10, whole):
        image = image.scaled(size, mode=smooth)
    with QPainter(image) as painter:
        painter.fillRect(image.rect(), theme.tint(_NIGHT, 0.87))
    return image


def _say(
    painter: QPainter, box: QRectF, text: str, pixels: float, colour: str, side: Qt.AlignmentFlag
) -> None:
    painter.setFont(theme.font(max(11, round(pixels)), bold=True))
    painter.setPen(QColor(colour))
    shown = painter.fontMetrics().elidedText(
        plain(text), Qt.TextElideMode.ElideRight, round(box.width())
    )
    painter.drawText(box, side | Qt.TextFlag.TextSingleLine | Qt.TextFlag.TextDontClip, shown)


class Scene(QWidget):
    """It holds nothing of its own, so any number of them stay in step."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._singing = session, session.singing
        self.setAccessibleName("Lyrics")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.picture: Picture | None = None
        self._cover, self._backdrop = (b"", QSize()), QImage()
        self._shown: object = None

    def refresh(self) -> None:
        singing, session = self._singing, self._session
        self.picture, lyrics = singing.picture(), singing.lyrics
        line = lyrics.lines[focus_at(lyrics, singing.seconds)].text if lyrics.lines else ""
        if line != self.accessibleDescription():
            self.setAccessibleDescription(line)
        things = self.picture, singing.found, singing.melody, session.programme.turns, session.state
        # Words alone move smoothly enough at half the pace of a television.
        shown = (
            round(singing.seconds / _STEP_SECONDS),
            self._result(),
            singing.wants_guide,
            *map(id, things),
        )
        if shown != self._shown:
            self._shown = shown
            self.update()

    def _result(self) -> Result | None:
        result = self._singing.result
        fresh = result and time.monotonic() < result.when + APPLAUSE_SECONDS
        return result if fresh and not self._session.playing else None

    def _band(self, top: float, height: float) -> QRectF:
        width, tall = self.width(), self.height()
        return QRectF(_SAFE * width, top * tall, (1 - 2 * _SAFE) * width, height * tall)

    @property
    def _unit(self) -> float:
        """A hundredth of the height, or of what it would be in a window that is too narrow."""
        return min(self.height(), 0.625 * self.width()) / 100

    def paintEvent(self, event: QPaintEvent) -> None:
        singing = self._singing
        if (cover := (singing.found.cover, self.size() * self.devicePixelRatio())) != self._cover:
            self._cover, self._backdrop = cover, _backdrop(*cover)
        with QPainter(self) as painter:
            hint = QPainter.RenderHint
            painter.setRenderHints(hint.Antialiasing | hint.SmoothPixmapTransform)
            result = self._result()
            if self._backdrop.isNull() or (self.picture and not result):
                painter.fillRect(self.rect(), theme.STAGE)
            else:
                painter.drawImage(self.rect(), self._backdrop)
            if result:
                self._draw_result(painter, result)
            elif not self._session.song:
                self._draw_card(painter, "Karaoke", self._up_next() or "Choose a song")
            else:
                self._draw_song(painter)

    def _draw_picture(self, painter: QPainter, picture: Picture, box: QRectF) -> None:
        height, width, _ = picture.pixels.shape
        image = QImage(picture.pixels.data, width, height, 4 * width, QImage.Format.Format_RGB32)
        if self._singing.found.graphics:  # Blocks first, or its letters would blur.
            image = image.scaled(3 * width, 3 * height)
            painter.fillRect(self.rect(), image.pixelColor(0, 0))
        place = QRectF()
        place.setSize(
            QSizeF(picture.aspect, 1).scaled(box.size(), Qt.AspectRatioMode.KeepAspectRatio)
        )
        place.moveCenter(box.center())
        painter.drawImage(place, image)

    def _draw_song(self, painter: QPainter) -> None:
        singing, session, unit = self._singing, self._session, self._unit
        lyrics, picture = singing.lyrics, self.picture
        has_words = bool(lyrics) and not singing.found.graphics
        melody, compass = singing.melody, singing.compass
        # Over a picture, the guide is only worth its room to somebody who is being scored.
        guided = singing.wants_guide and compass and (singing.singers or not picture)
        guide = self._band(0.12, 0.17 if picture else 0.28)
        if picture:
            room = QRectF(self.rect())
            if not has_words:  # Its own words must stay clear.
                room.setTop(guide.bottom() if guided else 0.11 * self.height())
            self._draw_picture(painter, picture, room)
            painter.fillRect(
                0, 0, self.width(), round(0.11 * self.height()), theme.tint(theme.STAGE, 0.7)
            )
        if guided and compass:
            guide.setLeft(0)
            guide.setRight(self.width())
            draw_guide(painter, guide, melody, compass, singing.singers, singing.melody_seconds)
        top = 0.66 if picture else 0.43 if guided else 0.22
        box = self._band(top, 0.97 - top)
        if picture and has_words:
            scrim = QRectF(0, box.top() - 2 * unit, self.width(), self.height())
            painter.fillRect(scrim, theme.tint(theme.STAGE, 0.7))
        if has_words and lyrics.lines:
            pixels = max(14, round((6.4 if picture else 7.8) * unit))
            draw_words(painter, box, pixels, lyrics, singing.seconds, session.tempo)
        elif has_words:
            share = singing.seconds / (session.outline.seconds or 1)
            draw_page(painter, box, max(13, round(5 * unit)), lyrics.untimed, 1.2 * share - 0.1)
        elif not picture:
            self._draw_card(
                painter, singing.found.title, singing.found.artist, 0.6 if guided else 0.4
            )
        self._draw_heading(painter)

    def _up_next(self) -> str:
        turn = next(iter(self._session.programme.turns), None)
        who = f"{turn.singer} \N{MIDDLE DOT} " if turn and turn.singer else ""
        return f"Next: {who}{turn.title}" if turn else ""

    def _draw_heading(self, painter: QPainter) -> None:
        singing, unit, band = self._singing, self._unit, self._band(0.035, 0.065)
        scores = [singer.score for singer in singing.singers]
        side = band.width() * (0.5 - 0.04 * len(scores) - 0.02)
        key = f"key {signed(self._session.semitones)}" if self._session.semitones else ""
        now = " \N{MIDDLE DOT} ".join(filter(None, (singing.singer, singing.found.title, key)))
        left, right = QRectF(band), QRectF(band)
        left.setWidth(side)
        right.setLeft(band.right() - side)
        _say(painter, left, now, 3.4 * unit, theme.INK, _LEFT)
        _say(painter, right, self._up_next(), 3.4 * unit, theme.ACCENT, _RIGHT)
        for index, (score, colour) in enumerate(zip(scores, SINGER_COLOURS, strict=False)):
            box = band.translated((index - (len(scores) - 1) / 2) * 0.08 * band.width(), 0)
            _say(painter, box, "" if score is None else str(score), 5.4 * unit, colour, _CENTRE)

    def _draw_card(self, painter: QPainter, title: str, beneath: str, top: float = 0.4) -> None:
        _say(painter, self._band(top, 0.12), title, 8 * self._unit, "white", _CENTRE)
        _say(painter, self._band(top + 0.13, 0.08), beneath, 4.6 * self._unit, theme.DIM, _CENTRE)

    def _draw_result(self, painter: QPainter, result: Result) -> None:
        unit, band = self._unit, self._band(0.28, 0.32)
        scores = [
            (s, c) for s, c in zip(result.scores, SINGER_COLOURS, strict=False) if s is not None
        ]
        who = " \N{MIDDLE DOT} ".join(filter(None, (result.singer, result.title)))
        _say(painter, self._band(0.14, 0.1), who, 5.6 * unit, theme.INK, _CENTRE)
        for index, (score, colour) in enumerate(scores):
            box = band.translated((index - (len(scores) - 1) / 2) * 0.4 * band.width(), 0)
            _say(painter, box, str(score), 28 * unit, colour if scores[1:] else LIT[0], _CENTRE)
        praise = next(words for least, words in _PRAISE if max(scores)[0] >= least)
        _say(painter, self._band(0.61, 0.1), praise, 6.4 * unit, "white", _CENTRE)
        _say(painter, self._band(0.82, 0.1), self._up_next(), 5.2 * unit, theme.ACCENT, _CENTRE)


class SingersScreen(Scene):
    """A window of its own, which fills another screen if there is one."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.setWindowTitle("rtsep: the singer's screen")
        self.setAttribute(Qt.WidgetAttribute.WA_QuitOnClose, False)
        self.resize(960, 540)
        self._timer = QTimer(
            self, interval=_SCREEN_MILLISECONDS, timerType=Qt.TimerType.PreciseTimer
        )
        self._timer.timeout.connect(
            lambda: self.refresh() if self.isVisible() else self._timer.stop()
        )

    def present(self, beside: QWidget) -> None:
        other = next((s for s in QApplication.screens() if s is not beside.screen()), None)
        if other:
            self.setScreen(other)
            self.move(other.geometry().topLeft())
        self.fill_screen(bool(other))
        self._timer.start()

    def fill_screen(self, full: bool) -> None:
        self.setCursor(Qt.CursorShape.BlankCursor if full else Qt.CursorShape.ArrowCursor)
        self.showFullScreen() if full else self.showNormal()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.fill_screen(not self.isFullScreen())
