"""Labels, buttons and boxes that keep users' text plain and have names for screen readers."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeyEvent, QPainter, QPaintEvent, QStandardItemModel, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyledItemDelegate,
    QVBoxLayout,
    QWidget,
)

from rtsep.gui.widgets import theme
from rtsep.gui.widgets.icons import icon
from rtsep.gui.widgets.wording import literal, plain, tip

SCROLL_BAR_PIXELS = 10

Box = TypeVar("Box", bound=QBoxLayout)
Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | int | None
"""A widget or a layout, perhaps with its stretch; a gap in pixels; or None for a spring."""


def describe(widget: QWidget, name: str, explanation: str = "") -> None:
    widget.setAccessibleName(plain(name))
    widget.setAccessibleDescription(plain(explanation))
    widget.setToolTip(tip(explanation or name))


def restyle(widget: QWidget, role: str) -> None:
    if widget.property("role") != role:
        widget.setProperty("role", role)
        widget.style().polish(widget)


class Label(QLabel):
    def __init__(self, text: str = "", role: str = "", *, wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setWordWrap(wrap)
        self._said = ""
        self.say(text)

    def say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            self.setText(plain(text))


class ShortLabel(Label):
    """Gives way with an ellipsis, so that a long name cannot widen the window."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__(text, role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def paintEvent(self, event: QPaintEvent) -> None:
        shown = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, self.width()
        )
        if shown != self.text() or self.toolTip():
            self.setToolTip(tip(self.text()))
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment() | Qt.TextFlag.TextSingleLine, shown)


class Button(QPushButton):
    """Enter presses it, since the space bar plays and pauses."""

    def __init__(
        self,
        text: str,
        explanation: str,
        press: Callable[[], object] | None = None,
        *,
        role: str = "",
        picture: str = "",
        checkable: bool = False,
    ) -> None:
        super().__init__(literal(f" {text}" if picture and text else text))
        describe(self, text if len(text) > 1 else explanation, explanation)
        self.setProperty("role", role)
        self.setCheckable(checkable)
        self.setAutoDefault(False)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        if picture:
            self.setIcon(
                icon(picture, theme.DIM, lit=theme.ACCENT) if role == "tab" else icon(picture)
            )
        if press:
            self.clicked.connect(lambda: press())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.click()
        else:
            super().keyPressEvent(event)


class MenuButton(Button):
    """Looks like a `Choice`, for options that need more than one level."""

    def __init__(self, name: str, explanation: str, menu: QMenu) -> None:
        super().__init__(name, explanation, role="menu")
        # With `setMenu`, Qt would ignore the text's padding.
        self.clicked.connect(lambda: menu.popup(self.mapToGlobal(self.rect().bottomLeft())))
        self._arrow = icon("down", theme.DIM)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self) as painter:
            self._arrow.paint(painter, self.width() - 22, self.height() // 2 - 8, 16, 16)


class Choice(QComboBox):
    """Calls `choose` with an option's value when a person picks it."""

    def __init__(
        self, name: str, explanation: str, choose: Callable[[object], object], characters: int = 10
    ) -> None:
        super().__init__()
        describe(self, name, explanation)
        self.setItemDelegate(QStyledItemDelegate(self))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(characters)
        self.setIconSize(QSize(0, 0))
        self.setMaxVisibleItems(20)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.values: list[object] = []
        self._arrow = icon("down", theme.DIM)
        self.activated.connect(lambda index: choose(self.values[index]))

    def offer(self, options: Iterable[tuple[object, str, str]]) -> None:
        """Each option is a value, a title and an explanation."""
        self.clear()
        self.values = []
        for index, (value, title, explanation) in enumerate(options):
            self.values.append(value)
            self.addItem(plain(title))
            self.setItemData(index, tip(explanation), Qt.ItemDataRole.ToolTipRole)
        self.view().setMinimumWidth(min(self.view().sizeHintForColumn(0) + 24, 640))

    def allow(self, value: object, allowed: bool) -> None:
        if isinstance(model := self.model(), QStandardItemModel):
            model.item(self.values.index(value)).setEnabled(allowed)

    def display(self, value: object) -> None:
        self.setCurrentIndex(self.values.index(value) if value in self.values else -1)

    @property
    def value(self) -> object:
        return self.values[self.currentIndex()] if self.currentIndex() >= 0 else None

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self.isEnabled():
            with QPainter(self) as painter:
                self._arrow.paint(
                    painter,
                    self.width() - (17 if self.property("role") else 22),
                    self.height() // 2 - 8,
                    16,
                    16,
                )


def _fill(box: Box, items: tuple[Item, ...], gap: int, margins: tuple[int, int]) -> Box:
    box.setSpacing(gap)
    box.setContentsMargins(*margins, *margins)
    for item in items:
        if item is None:
            box.addStretch(1)
        elif isinstance(item, int):
            box.addSpacing(item)
        else:
            part, stretch = item if isinstance(item, tuple) else (item, 0)
            if isinstance(part, QWidget):
                box.addWidget(part, stretch)
            else:
                box.addLayout(part, stretch)
    return box


def row(*items: Item, gap: int = 8, margins: tuple[int, int] = (0, 0)) -> QHBoxLayout:
    return _fill(QHBoxLayout(), items, gap, margins)


def column(*items: Item, gap: int = 8, margins: tuple[int, int] = (0, 0)) -> QVBoxLayout:
    return _fill(QVBoxLayout(), items, gap, margins)


def captioned(caption: str, item: Item) -> QVBoxLayout:
    return column(Label(caption, "small"), item, gap=3)


def frame(layout: QLayout, role: str = "") -> QFrame:
    made = QFrame()
    made.setProperty("role", role)
    made.setLayout(layout)
    return made


def scrolling(layout: QLayout, *, steady: bool = False) -> QScrollArea:
    """With `steady`, the scroll bar's room is always kept, so that its coming moves nothing."""
    area = QScrollArea()
    if steady:
        area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        bar = area.verticalScrollBar()
        bar.setEnabled(False)
        bar.rangeChanged.connect(lambda _, most: bar.setEnabled(most > 0))
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(frame(layout))
    return area
