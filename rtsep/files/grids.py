"""A grid that a person has corrected, as a table in a remix."""

from typing import Any

from rtsep.errors import RtsepError, check_choice, check_count, check_number
from rtsep.music.grid import FASTEST_BPM, MOST_BEATS, MOST_BEATS_PER_BAR, SLOWEST_BPM, Grid

_KEYS = ("key", "bpm", "first_beat", "count", "beats", "bar_starts", "first_bar", "beats_per_bar")


def grid_to_table(grid: Grid) -> dict[str, Any]:
    """Even beats and even bars are written by their rule, and any others one by one."""
    table: dict[str, Any] = {"key": grid.key} if grid.key else {}
    if not grid.beats:
        return table
    if grid.is_steady:
        table |= {"bpm": grid.bpm, "first_beat": round(grid.beats[0], 6), "count": len(grid.beats)}
    else:
        table["beats"] = [round(seconds, 5) for seconds in grid.beats]
    first, length = grid.bar_starts[0], grid.beats_per_bar
    if grid.bar_starts == tuple(range(first, len(grid.beats), length)):
        return table | {"first_bar": first, "beats_per_bar": length}
    return table | {"bar_starts": list(grid.bar_starts)}


def _list_in(table: dict[str, Any], name: str) -> list[object]:
    if not isinstance(table[name], list):
        raise RtsepError(f"The grid's {name} must be a list of numbers.")
    return list(table[name])


def table_to_grid(table: object) -> Grid:
    if not isinstance(table, dict):
        raise RtsepError("Write the grid as a table, with its bpm, first_beat and count.")
    for name in table:
        check_choice("key of the grid", name, _KEYS)
    beats: list[float] = []
    if "beats" in table:
        beats = [check_number("A beat", each, -1e7, 1e7) for each in _list_in(table, "beats")]
    elif "bpm" in table:
        period = 60 / check_number("The grid's bpm", table["bpm"], SLOWEST_BPM, FASTEST_BPM)
        first = check_number("The grid's first_beat", table.get("first_beat", 0), -1e7, 1e7)
        count = check_count("The grid's count of beats", table.get("count"), 2, MOST_BEATS)
        beats = [first + index * period for index in range(count)]
    if "bar_starts" in table:
        listed = _list_in(table, "bar_starts")
        starts = [check_count("A bar's start", each, 0, MOST_BEATS) for each in listed]
    else:
        first_bar = check_count("The grid's first_bar", table.get("first_bar", 0), 0, MOST_BEATS)
        length = check_count("beats_per_bar", table.get("beats_per_bar", 4), 1, MOST_BEATS_PER_BAR)
        starts = list(range(first_bar, len(beats), length))
    return Grid(tuple(beats), tuple(starts), table.get("key"))
