"""The app's colours, type and style sheet."""

from PySide6.QtGui import QColor, QFont, QPalette
from PySide6.QtWidgets import QApplication

GROUND = "#0e1014"
STAGE = "#07080b"
PANEL = "#171a21"
RAISED = "#242934"
HOVER = "#303644"
LINE = "#2b303b"
INK = "#e8eaf0"
DIM = "#9ba3b2"
FAINT = "#5d6573"
ACCENT = "#7db4ff"
MUTED = "#ff8a5c"
SOLOED = "#ffd84d"
RECORDING = "#ff5d6c"
WRITING = "#c9a0ff"  # Moves, which must not look like a recording of sound.
READY = "#5fd6a0"

_SHEET = f"""
QMainWindow, QDialog {{ background: {GROUND}; }}
QToolTip {{ background: {RAISED}; color: {INK}; border: 1px solid {FAINT}; padding: 5px; }}
QMenuBar {{ background: {GROUND}; color: {DIM}; padding: 1px 6px; }}
QMenuBar::item {{ padding: 3px 8px; border-radius: 4px; }}
QMenuBar::item:selected {{ background: {RAISED}; color: {INK}; }}
QMenu {{ background: {PANEL}; border: 1px solid {LINE}; padding: 5px; }}
QMenu::item {{ padding: 5px 20px 5px 14px; border-radius: 4px; }}
QMenu::item:selected {{ background: {HOVER}; }}
QMenu::item:disabled {{ color: {FAINT}; }}
QMenu::separator {{ height: 1px; background: {LINE}; margin: 5px 8px; }}

QFrame[role=panel] {{ background: {PANEL}; border-radius: 8px; }}
QFrame[role=popup] {{ background: {PANEL}; border: 1px solid {FAINT}; }}
QFrame[role=stage] {{ background: {STAGE}; border: 1px solid {LINE}; border-radius: 8px; }}
QLabel[role=vacant] {{
    color: {DIM}; border: 1px dashed {HOVER}; border-radius: 8px; padding: 24px;
}}
QFrame[role=notice] {{ background: #1a2940; border: 1px solid #33507d; border-radius: 8px; }}
QFrame[role=error] {{ background: #3a1e22; border: 1px solid #8a3d46; border-radius: 8px; }}
QLabel:disabled {{ color: {FAINT}; }}
QLabel[role=dim] {{ color: {DIM}; }}
QLabel[role=small] {{ color: {DIM}; font-size: 11px; }}
QLabel[role=strong] {{ font-weight: 600; }}
QLabel[role=title] {{ font-size: 15px; font-weight: 600; }}
QLabel[role=figure] {{ font-size: 17px; }}
QLabel[role=display] {{ font-size: 30px; font-weight: 600; }}

QPushButton {{
    background: {RAISED}; border: 1px solid transparent; border-radius: 6px;
    padding: 6px 12px; outline: none;
}}
QPushButton:hover {{ background: {HOVER}; }}
QPushButton:checked {{ background: {ACCENT}; color: {GROUND}; }}
QPushButton[role=primary] {{ background: {ACCENT}; color: {GROUND}; font-weight: 600; }}
QPushButton[role=primary]:hover {{ background: #a0c8ff; }}
QPushButton[role=play] {{ background: {INK}; border-radius: 22px; padding: 0; }}
QPushButton[role=tab], QPushButton[role=flat] {{ background: transparent; color: {DIM}; }}
QPushButton[role=tab]:hover, QPushButton[role=flat]:hover {{ color: {INK}; background: {RAISED}; }}
QPushButton[role=tab]:checked {{ background: {RAISED}; color: {INK}; }}
QPushButton[role=flat] {{ padding: 4px 6px; }}
QPushButton[role=menu] {{ text-align: left; padding: 6px 22px 6px 9px; }}
QPushButton[role=mute], QPushButton[role=solo], QPushButton[role=step] {{
    padding: 0; font-weight: 600; color: {DIM}; border-radius: 5px;
}}
QPushButton[role=mute]:checked {{ background: {MUTED}; color: {GROUND}; }}
QPushButton[role=solo]:checked {{ background: {SOLOED}; color: {GROUND}; }}
QPushButton[role=record]:checked {{ background: {RECORDING}; color: {GROUND}; }}
QPushButton[role=write]:checked {{ background: {WRITING}; color: {GROUND}; }}
QPushButton[role=chain] {{
    background: transparent; color: {DIM}; border-color: {LINE}; font-size: 11px; padding: 1px 8px;
}}
QPushButton[role=offer] {{
    background: transparent; color: {ACCENT}; border-color: {ACCENT}; font-size: 11px;
    padding: 1px 8px;
}}
QPushButton[role=offer]:hover {{ background: {ACCENT}; color: {GROUND}; }}
QPushButton[role=slot] {{
    background: transparent; color: {DIM}; border: 1px dashed {HOVER}; border-radius: 8px;
}}
QPushButton[role=slot]:hover, QPushButton[role=chain]:hover {{
    background: {RAISED}; color: {INK};
}}
QPushButton[role]:disabled, QPushButton:disabled {{
    background: transparent; color: {FAINT}; border-color: {LINE};
}}
QPushButton[role=flat]:disabled {{ border-color: transparent; }}
QPushButton[role]:focus, QPushButton:focus, QComboBox:focus, QLineEdit:focus, QListWidget:focus,
QTreeWidget:focus {{ border: 1px solid {INK}; }}
QPushButton::menu-indicator {{ width: 0; }}

QComboBox, QLineEdit {{
    background: {RAISED}; border: 1px solid transparent; border-radius: 6px; padding: 5px 9px;
}}
QLineEdit[role=value], QLineEdit[role=reading], QLineEdit[role=figure] {{
    background: transparent; border-radius: 4px; padding: 0;
}}
QLineEdit[role=box] {{ padding: 0; }}
QLineEdit[role=reading] {{ color: {DIM}; font-size: 11px; }}
QLineEdit[role=figure] {{ font-size: 17px; }}
QLineEdit[role]:hover, QLineEdit[role]:focus {{ background: {HOVER}; color: {INK}; }}
QLineEdit[role]:disabled {{ background: transparent; color: {FAINT}; }}
QComboBox {{ combobox-popup: 0; padding-right: 22px; }}
QComboBox:hover {{ background: {HOVER}; }}
QComboBox:disabled {{ background: transparent; color: {FAINT}; border-color: {LINE}; }}
QComboBox[role=small] {{ font-size: 11px; padding: 5px 14px 5px 5px; }}
QComboBox::drop-down {{ border: none; width: 0; }}
QComboBox QAbstractItemView {{ background: {PANEL}; border: 1px solid {LINE}; }}
QListWidget, QTreeWidget {{
    background: {PANEL}; border: 1px solid transparent; border-radius: 6px; outline: none;
}}
QAbstractItemView::item {{ padding: 4px 6px; }}
QAbstractItemView::item:hover {{ background: {RAISED}; }}
QAbstractItemView::item:selected {{ background: {HOVER}; color: {INK}; }}
QCheckBox::indicator {{
    width: 8px; height: 8px; padding: 2px; border: 1px solid {FAINT}; border-radius: 3px;
    background-clip: content;
}}
QCheckBox::indicator:checked {{ border-color: {ACCENT}; background-color: {ACCENT}; }}
QCheckBox::indicator:disabled {{ border-color: {LINE}; }}
QCheckBox::indicator:checked:disabled {{ background-color: {LINE}; }}
QSplitter::handle:vertical {{ background: transparent; border-top: 1px solid {LINE}; height: 6px; }}
QSplitter::handle:vertical:pressed {{ border-color: {ACCENT}; }}
QScrollArea, QScrollArea > QWidget > QWidget {{ background: transparent; border: none; }}
QScrollBar:vertical {{ background: transparent; width: 10px; }}
QScrollBar::handle:vertical {{
    background: {FAINT}; border-radius: 3px; min-height: 28px; margin: 0 0 0 4px;
}}
QScrollBar:horizontal {{ background: transparent; height: 10px; }}
QScrollBar::handle:horizontal {{
    background: {FAINT}; border-radius: 3px; min-width: 28px; margin: 4px 0 0 0;
}}
QScrollBar::handle:disabled {{ background: transparent; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; width: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QProgressBar {{ background: {RAISED}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 3px; }}
"""


def tint(colour: str, opacity: float) -> QColor:
    tinted = QColor(colour)
    tinted.setAlphaF(opacity)
    return tinted


def font(pixels: int, *, bold: bool = False) -> QFont:
    sized = QApplication.font()
    sized.setPixelSize(pixels)
    sized.setWeight(QFont.Weight.DemiBold if bold else QFont.Weight.Normal)
    return sized


def dress(application: QApplication) -> None:
    role, palette = QPalette.ColorRole, QPalette(QColor(RAISED), QColor(GROUND))
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.ToolTipText), INK),
        ((role.Base, role.AlternateBase), PANEL),
        ((role.Highlight, role.Accent, role.Link), ACCENT),
        ((role.HighlightedText,), GROUND),
        ((role.PlaceholderText,), DIM),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(FAINT))
    application.setStyle("Fusion")
    application.setPalette(palette)
    application.setFont(font(12))
    application.setStyleSheet(_SHEET)
