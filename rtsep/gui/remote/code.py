"""A link as a QR code."""

import functools

from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QImage, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rtsep.gui.widgets.basic import describe

_QUIET_MODULES = 3  # The white border that a scanner needs.


@functools.lru_cache(4)
def _picture_of(link: str) -> QImage:
    """One pixel for each module."""
    import segno

    rows = [list(row) for row in segno.make_qr(link).matrix_iter(border=_QUIET_MODULES)]
    pixels, size = bytes(0 if dark else 255 for row in rows for dark in row), len(rows)
    return QImage(pixels, size, size, size, QImage.Format.Format_Grayscale8).copy()


def draw_code(painter: QPainter, square: QRect, link: str) -> None:
    """Every module gets the same whole number of pixels, and the white border takes the rest."""
    picture, ratio = _picture_of(link), painter.device().devicePixelRatioF()
    side = round(max(1, int(square.width() * ratio) // picture.width()) * picture.width() / ratio)
    code = QRect(0, 0, side, side)
    code.moveCenter(square.center())
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, False)
    painter.fillRect(square, Qt.GlobalColor.white)
    painter.drawImage(code, picture)
    painter.restore()


class Code(QWidget):
    def __init__(self, name: str, side: int) -> None:
        super().__init__()
        describe(self, name)
        self.setFixedSize(side, side)
        self.link = ""

    def display(self, link: str) -> None:
        self.link = link
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.link:
            with QPainter(self) as painter:
                draw_code(painter, self.rect(), self.link)
