"""`rtsep analyse`: a song's tempo, metre and key, and with `--json` every beat."""

import json
from argparse import Namespace

from rich.console import Console
from rich.progress import Progress

from rtsep.cli.console import show
from rtsep.music.grid import Grid
from rtsep.session.timekeeper import find_grid


def _as_json(grid: Grid) -> dict[str, object]:
    return {
        "bpm": grid.bpm and round(grid.bpm, 3),
        "key": grid.key,
        "beats_per_bar": grid.beats_per_bar if grid.beats else None,
        "is_steady": grid.is_steady,
        "beats": [round(seconds, 4) for seconds in grid.beats],
        "downbeats": [round(seconds, 4) for seconds in grid.downbeats],
    }


def _describe(grid: Grid) -> list[str]:
    key = f"Key:    {grid.key or 'none was found'}"
    if not grid.bpm:
        return ["Tempo:  no beat was found", key]
    tempo = f"{round(grid.bpm, 2):g} BPM" if grid.is_steady else f"about {grid.bpm:.0f} BPM"
    bars = f"{len(grid.downbeats)} of {grid.beats_per_bar} beats"
    return [
        f"Tempo:  {tempo}, {'steady' if grid.is_steady else 'varying'}",
        f"Bars:   {bars}, from {grid.downbeats[0]:.3f} s",
        key,
    ]


def analyse(args: Namespace) -> int:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Finding the beat", total=1)
        grid, _ = find_grid(args.song, lambda share: bar.update(task, completed=share))
    if args.json:
        print(json.dumps(_as_json(grid), indent=2))
    else:
        for line in _describe(grid):
            show(line)
    return 0
