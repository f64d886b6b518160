"""How karaoke's tables look."""

from PySide6.QtWidgets import QHeaderView, QTableView

from rtsep.gui.widgets import theme

_SHEET = f"""
QTableView {{ background: transparent; border: none; outline: none; }}
QHeaderView {{ background: transparent; }}
QHeaderView::section {{
    background: transparent; color: {theme.DIM}; font-size: 12px; padding: 5px 9px;
    border: none; border-bottom: 1px solid {theme.LINE};
}}
"""


def dress_table(table: QTableView, widths: dict[int, int], row_pixels: int = 32) -> None:
    """Call it once the table has its columns. Those without a width share what is left."""
    table.setStyleSheet(_SHEET)
    table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
    table.setEditTriggers(QTableView.EditTrigger.NoEditTriggers)
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setTabKeyNavigation(False)
    table.setFont(theme.font(14))
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(row_pixels)
    header = table.horizontalHeader()
    header.setHighlightSections(False)
    header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    for column, pixels in widths.items():
        header.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
        header.resizeSection(column, pixels)
