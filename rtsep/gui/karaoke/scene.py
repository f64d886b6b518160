"""What a singer looks at: the picture, the guide, the words, the score, and who is next."""

import time

from PySide6.QtCore import QBuffer, QByteArray, QRectF, QSize, QSizeF, Qt, QTimer
from PySide6.QtGui import QImage, QImageReader, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QApplication, QWidget

from rtsep import Session
from rtsep.gui.karaoke import cards
from rtsep.gui.karaoke.cards import LEFT, RIGHT, Canvas
from rtsep.gui.karaoke.guide import SINGER_COLOURS, draw_guide
from rtsep.gui.karaoke.prompter import draw_page, draw_words, focus_at
from rtsep.gui.karaoke.turns import joined, manner_of
from rtsep.gui.widgets import theme
from rtsep.karaoke.night import Turn
from rtsep.karaoke.pictures import Picture
from rtsep.session.compere import Interlude
from rtsep.session.singing import APPLAUSE_SECONDS, Result

_COVER_SIZE = QSize(32, 18)  # So small that it comes out as a blur.
_NIGHT = "#050818"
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
        self._interlude: Interlude | None = None
        self._link = ""

    def invite(self, link: str) -> None:
        """Show this link as a code for the guests' phones. "" shows none."""
        self._link = link
        self.update()

    def refresh(self) -> None:
        singing, session = self._singing, self._session
        self.picture, lyrics = singing.picture(), singing.lyrics
        line = lyrics.lines[focus_at(lyrics, singing.seconds)].text if lyrics.lines else ""
        self._interlude = interlude = session.interlude
        if interlude:
            line = self._up_next(interlude.turn) or "Choose a song"
        if line != self.accessibleDescription():
            self.setAccessibleDescription(line)
        things = self.picture, singing.found, singing.melody, session.programme.turns, session.state
        # Words alone move smoothly enough at half the pace of a television.
        shown = (
            round(singing.seconds / _STEP_SECONDS),
            self._result(),
            singing.wants_guide,
            interlude and (interlude.turn, round((interlude.seconds_left or -1) / _STEP_SECONDS)),
            None if lyrics else self._advice(),
            *map(id, things),
        )
        if shown != self._shown:
            self._shown = shown
            self.update()

    def _result(self) -> Result | None:
        result = self._singing.result
        fresh = result and time.monotonic() < result.when + APPLAUSE_SECONDS
        session = self._session
        return result if fresh and not (session.playing or session.programme.current) else None

    def paintEvent(self, event: QPaintEvent) -> None:
        singing = self._singing
        if (cover := (singing.found.cover, self.size() * self.devicePixelRatio())) != self._cover:
            self._cover, self._backdrop = cover, _backdrop(*cover)
        with QPainter(self) as painter:
            hint = QPainter.RenderHint
            painter.setRenderHints(hint.Antialiasing | hint.SmoothPixmapTransform)
            canvas, result, interlude = (
                Canvas(painter, self.size()),
                self._result(),
                self._interlude,
            )
            # Between songs, the open song's cover belongs only to the singer who has been called.
            is_called = interlude and interlude.turn and interlude.turn == singing.turn
            has_backdrop = result or (is_called if interlude else not self.picture)
            if has_backdrop and not self._backdrop.isNull():
                painter.drawImage(self.rect(), self._backdrop)
            else:
                painter.fillRect(self.rect(), theme.STAGE)
            if result:
                cards.draw_result(canvas, result, self._up_next(self._first_in_queue))
            elif interlude and interlude.turn:
                self._draw_call(canvas, interlude.turn, interlude.seconds_left)
            elif interlude:
                cards.draw_invitation(canvas, self._session.programme.standings)
            elif self._session.song:
                self._draw_song(canvas)
            else:
                cards.draw_title(canvas, "Karaoke", self._up_next(self._first_in_queue), "", 0.4)
            if self._link and (result or interlude):
                cards.draw_link(canvas, self._link, large=True)

    def _draw_call(self, canvas: Canvas, turn: Turn, seconds_left: float | None) -> None:
        programme, singing = self._session.programme, self._singing
        listed = programme.book.by_path.get(str(turn.path))
        artist = singing.found.artist if turn == singing.turn else listed.artist if listed else ""
        details = joined(artist, manner_of(*programme.key_and_tempo_of(turn)))
        later = [each.singer or each.title for each in programme.turns[:4] if each.id != turn.id]
        following = f"Then: {joined(*later[:3])}" if later else ""
        whole = programme.rules.break_seconds or 1
        countdown = None if seconds_left is None else (seconds_left, whole)
        cards.draw_call(canvas, turn.singer, turn.title, details, countdown, following)

    def _advice(self) -> str:
        """How to get words for a song that has none."""
        singing, rules = self._singing, self._session.programme.rules
        if not singing.is_loaded:
            return ""
        if singing.looking_up:
            return "Looking up the words…"
        if rules.look_up_words:
            return "No words were found. To paste them or have them written down, press Words."
        return "This song has no words. Press Look up the words, or paste them."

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

    def _draw_song(self, canvas: Canvas) -> None:
        singing, session, painter, unit = self._singing, self._session, canvas.painter, canvas.unit
        lyrics, picture = singing.lyrics, self.picture
        has_words = bool(lyrics) and not singing.found.graphics
        melody, compass = singing.melody, singing.compass
        # Over a picture, the guide is only worth its room to somebody who is being scored.
        guided = singing.wants_guide and compass and (singing.singers or not picture)
        guide = canvas.band(0.12, 0.17 if picture else 0.28)
        if picture:
            room = QRectF(self.rect())
            if not has_words:  # Its own words must stay clear.
                room.setTop(guide.bottom() if guided else 0.11 * self.height())
            self._draw_picture(painter, picture, room)
            painter.fillRect(
                0, 0, self.width(), round(0.11 * self.height()), theme.tint(theme.STAGE, 0.8)
            )
        if guided and compass:
            guide.setLeft(0)
            guide.setRight(self.width())
            draw_guide(painter, guide, melody, compass, singing.singers, singing.melody_seconds)
        top = 0.66 if picture else 0.43 if guided else 0.22
        box = canvas.band(top, 0.97 - top)
        if picture and has_words:
            scrim = QRectF(0, box.top() - 2 * unit, self.width(), self.height())
            painter.fillRect(scrim, theme.tint(theme.STAGE, 0.8))
        if has_words and lyrics.lines:
            pixels = max(14, round((6.4 if picture else 7.8) * unit))
            draw_words(painter, box, pixels, lyrics, singing.seconds, session.tempo)
        elif has_words:
            share = singing.seconds / (session.outline.seconds or 1)
            draw_page(painter, box, max(13, round(5 * unit)), lyrics.untimed, 1.2 * share - 0.1)
        elif not picture:
            found = singing.found
            cards.draw_title(
                canvas, found.title, found.artist, self._advice(), 0.52 if guided else 0.34
            )
        self._draw_heading(canvas)

    @property
    def _first_in_queue(self) -> Turn | None:
        return next(iter(self._session.programme.turns), None)

    def _up_next(self, turn: Turn | None) -> str:
        return f"Next: {joined(turn.singer, turn.title)}" if turn else ""

    def _draw_heading(self, canvas: Canvas) -> None:
        singing, band = self._singing, canvas.band(0.035, 0.065)
        scores = [singer.score for singer in singing.singers]
        side = band.width() * (0.5 - 0.04 * len(scores) - 0.02)
        now = joined(singing.singer, singing.found.title, manner_of(self._session.semitones, None))
        left, right = QRectF(band), QRectF(band)
        left.setWidth(side)
        right.setLeft(band.right() - side)
        if self._link:
            right.setRight(
                cards.draw_link(canvas, self._link, large=False).left() - 2 * canvas.unit
            )
        canvas.say(left, now, 3.4, theme.INK, LEFT)
        canvas.say(right, self._up_next(self._first_in_queue), 3.4, theme.ACCENT, RIGHT)
        for index, (score, colour) in enumerate(zip(scores, SINGER_COLOURS, strict=False)):
            box = band.translated((index - (len(scores) - 1) / 2) * 0.08 * band.width(), 0)
            canvas.say(box, "" if score is None else str(score), 5.4, colour)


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
