"""Icons, as vector paths so that they are sharp on any screen."""

import functools

from PySide6.QtCore import Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

from rtsep.files.colours import COLOURS
from rtsep.gui.widgets import theme

_SOLID = {
    "play": "M8 5.5 19 12 8 18.5z",
    "pause": "M7 6h2.5v12H7zM14.5 6H17v12h-2.5z",
    "next": "M6 6.5 14.5 12 6 17.5zM18 6v12",
    "previous": "M18 6.5 9.5 12 18 17.5zM6 6v12",
    "record": "M12 7a5 5 0 1 0 .01 0z",
}
_OUTLINED = {
    "close": "M7 7l10 10M17 7 7 17",
    "up": "M7 14.5l5-5 5 5",
    "down": "M7 9.5l5 5 5-5",
    "plus": "M12 6v12M6 12h12",
    "minus": "M6 12h12",
    "loop": "M4 12v-1a4 4 0 0 1 4-4h12M17 4l3 3-3 3M20 12v1a4 4 0 0 1-4 4H4M7 20l-3-3 3-3",
    "compare": "M12 4a8 8 0 1 0 .01 0zM12 4v16M12 9h7M12 15h7",
    "remix": "M6 4v8M6 16v4M12 4v2M12 10v10M18 4v10M18 18v2M3.5 14h5M9.5 8h5M15.5 16h5",
    "karaoke": "M9 6a3 3 0 0 1 6 0v5a3 3 0 0 1-6 0zM5.5 11a6.5 6.5 0 0 0 13 0M12 17.5V21",
    "live": "M2.5 12h4l2.5-7 5 14 3-7h4.5",
    "write": "M4 20l1-4.5L16 4.5 19.5 8 8.5 19zM13.5 7 17 10.5",
    "marker": "M6 21V4h12l-3 4.5 3 4.5H6",
    "click": "M9.5 4h5L19 20H5zM12 16l7-10M6.2 16h11.6",
    "fit": "M4 6v12M20 6v12M7.5 12h9M10 9l-3 3 3 3M14 9l3 3-3 3",
    "follow": "M8 4v16M11 12h9M16.5 8.5 20 12l-3.5 3.5",
    "file": "M12 4v10M8 10.5l4 4 4-4M5 16v4h14v-4",
    "options": "M4 8h3M11 8h9M4 16h9M17 16h3M9 6a2 2 0 1 0 .01 0zM15 14a2 2 0 1 0 .01 0z",
}


def _render(body: str, pixels: int) -> QPixmap:
    picture = QPixmap(pixels, pixels)
    picture.fill(Qt.GlobalColor.transparent)
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">{body}</svg>'
    with QPainter(picture) as painter:
        QSvgRenderer(svg.encode()).render(painter)
    return picture


@functools.cache
def icon(name: str, colour: str = theme.INK, *, lit: str = theme.GROUND) -> QIcon:
    """It takes the colour `lit` on a button that is on, and turns faint on a disabled one."""
    made = QIcon()
    for ink, mode, state in (
        (colour, QIcon.Mode.Normal, QIcon.State.Off),
        (lit, QIcon.Mode.Normal, QIcon.State.On),
        (theme.FAINT, QIcon.Mode.Disabled, QIcon.State.Off),
    ):
        path = (
            f'<path d="{(_SOLID | _OUTLINED)[name]}" fill="{ink if name in _SOLID else "none"}" '
            f'stroke="{ink}" stroke-width="1.8" stroke-linecap="round" stroke-linejoin="round"/>'
        )
        for pixels in (16, 32, 96):
            made.addPixmap(_render(path, pixels), mode, state)
    return made


@functools.cache
def logo() -> QIcon:
    """Four sources, side by side."""
    bars = "".join(
        f'<rect x="{4.2 + 4.2 * n}" y="{top}" width="3" height="{height}" rx="1.5" '
        f'fill="{COLOURS[n]}"/>'
        for n, (top, height) in enumerate([(9, 8), (4.5, 15), (7, 9), (10, 8)])
    )
    made = QIcon()
    for pixels in (16, 32, 64, 256):
        made.addPixmap(
            _render(f'<rect width="24" height="24" rx="5.5" fill="{theme.RAISED}"/>{bars}', pixels)
        )
    return made
