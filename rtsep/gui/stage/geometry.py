"""Between pixels and places on the plane."""

from PySide6.QtCore import QPointF, QRectF

from rtsep.engine.rules import HIGHEST_HZ, Region
from rtsep.gui.stage.glow import WIDEST_PAN, height_of, hz_of

Bounds = tuple[float, float]

ALL_EDGES = "lrtb"
PAN_TICKS = ((-1, "Left"), (-0.5, "L50"), (0, "Centre"), (0.5, "R50"), (1, "Right"))
_GRIP_PIXELS = 6
_SMALLEST_PIXELS = 8


class Axes:
    def __init__(self, box: QRectF) -> None:
        self.box = box
        self._middle, self._pixels_per_pan = box.center().x(), box.width() / 2 / WIDEST_PAN

    def x_of(self, pan: float) -> float:
        return self._middle + pan * self._pixels_per_pan

    def y_of(self, hz: float) -> float:
        return self.box.bottom() - min(height_of(hz), 1) * self.box.height()

    def pan_at(self, x: float) -> float:
        return min(max((x - self._middle) / self._pixels_per_pan, -1), 1)

    def hz_at(self, y: float) -> float:
        return hz_of((self.box.bottom() - y) / self.box.height())

    def box_of(self, region: Region) -> QRectF:
        return QRectF(
            QPointF(self.x_of(region.pan[0]), self.y_of(region.hz[1])),
            QPointF(self.x_of(region.pan[1]), self.y_of(region.hz[0])),
        )

    def bounds_of(self, box: QRectF) -> tuple[Bounds, Bounds]:
        """Its pans and frequencies. At the plane's top or bottom it takes all that lies beyond."""
        left = min(round(self.pan_at(box.left()), 3), 0.98)
        right = max(round(self.pan_at(box.right()), 3), round(left + 0.02, 3))
        low = 0 if box.bottom() > self.box.bottom() - 1 else round(self.hz_at(box.bottom()), 1)
        high = HIGHEST_HZ if box.top() < self.box.top() + 1 else round(self.hz_at(box.top()), 1)
        return (left, right), (low, max(high, low + 1))


def edges_at(box: QRectF, point: QPointF) -> str:
    """The edges that a drag from `point` would move, by their initials. Inside, that is all."""
    if not box.adjusted(-_GRIP_PIXELS, -_GRIP_PIXELS, _GRIP_PIXELS, _GRIP_PIXELS).contains(point):
        return ""
    across = min((abs(point.x() - box.left()), "l"), (abs(point.x() - box.right()), "r"))
    along = min((abs(point.y() - box.top()), "t"), (abs(point.y() - box.bottom()), "b"))
    return "".join(edge for gap, edge in (across, along) if gap <= _GRIP_PIXELS) or ALL_EDGES


def drag_edges(box: QRectF, edges: str, way: QPointF, within: QRectF) -> QRectF:
    def moved(low: float, high: float, by: float, least: float, most: float, ends: str) -> Bounds:
        if ends[0] in edges and ends[1] in edges:
            by = min(max(by, least - low), most - high)
            return low + by, high + by
        if ends[0] in edges:
            return min(max(low + by, least), high - _SMALLEST_PIXELS), high
        if ends[1] in edges:
            return low, max(min(high + by, most), low + _SMALLEST_PIXELS)
        return low, high

    left, right = moved(box.left(), box.right(), way.x(), within.left(), within.right(), "lr")
    top, bottom = moved(box.top(), box.bottom(), way.y(), within.top(), within.bottom(), "tb")
    return QRectF(QPointF(left, top), QPointF(right, bottom))


def spread(
    middles: list[float], widths: list[float], low: float, high: float, gap: float
) -> list[float]:
    """The left edges of labels in a row, as near their rising `middles` as they can be apart."""
    groups: list[tuple[float, float, int]] = []  # The sum of wanted left edges, width, and count.

    def left_of(group: tuple[float, float, int]) -> float:
        return max(min(group[0] / group[2], high + gap - group[1]), low)

    for middle, width in zip(middles, widths, strict=True):
        group = middle - width / 2, width + gap, 1
        while groups and left_of(groups[-1]) + groups[-1][1] > left_of(group):
            wanted, span, count = groups.pop()
            group = wanted + group[0] - span * group[2], span + group[1], count + group[2]
        groups.append(group)
    lefts: list[float] = []
    for group in groups:
        left = left_of(group)
        for width in widths[len(lefts) : len(lefts) + group[2]]:
            lefts.append(left)
            left += width + gap
    return lefts
