"""Regenerate the pictures of the app from the demo piece. It needs no screen and no sound card.

python -m tools screenshot [docs/app.png] [--song FILE --at SECONDS]

The picture of the timeline goes beside that one, as timeline.png. With a song, it makes
splitting.png instead, in which that song's Other is split. `--live` makes live.png, and needs JACK.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

from rtsep import Marker
from rtsep.gui.application import Window, make_application
from rtsep.plugins.specs import Effect
from rtsep.session import demo_music
from tools.benchmarks.benchmark_app import open_demo, wait, wait_until
from tools.benchmarks.soak import go_live
from tools.rigs import jack
from tools.rigs.long_files import write_loop

PICTURE = Path(__file__).parents[2] / "docs" / "app.png"
MOMENT_SECONDS = 5.2


def save(window: Window, path: Path) -> None:
    if not window.grab().save(str(path)):
        raise SystemExit(f"Cannot write {path}.")
    print(path)


def arrange_timeline(window: Window) -> None:
    session = window.session
    bar = session.find_beats().bar_to_seconds
    session.remove_region(session["Cymbals"])
    session.markers = [Marker(max(bar(1), 0), "Verse"), Marker(bar(3), "Chorus")]
    session["source-2"].mute_span(bar(2), bar(3))
    session["source-1"].set_moves(
        "gain_db", [(max(bar(1), 0), -18), (bar(2), 0, True), (bar(4), 0), (bar(5), -18, True)]
    )
    session.loop, session.click = (bar(3), bar(5)), True
    window.stage.choose("timeline")
    wait(1)
    wait_until(window, lambda: not session.tasks)
    session.seek(bar(3))
    wait_until(window, lambda: session.seconds >= bar(3.6))


def arrange_split(window: Window, song: Path, seconds: float) -> None:
    session = window.session
    window.resize(1280, 800)
    window.show()
    window.opening.open(song, "remix")
    wait_until(window, lambda: session.status and not session.tasks)
    session.seek(max(seconds - 20, 0))
    wait_until(window, lambda: session.seconds >= seconds - 3)
    if session["other"].offer:
        window.selection.split_or_join(session["other"])
    wait_until(window, lambda: session.seconds >= seconds and not session.tasks)


def save_live(window: Window, folder: Path, path: Path) -> None:
    server = jack.start_server()
    go_live(window)
    pause = 2 * demo_music.RATE  # Until both channels are connected.
    band = np.pad(sum(demo_music.band().values()), ((pause, 0), (0, 0)))
    music = write_loop(folder / "band.wav", band, 60)
    player = jack.play_into_client(music, wait)
    wait(2 + MOMENT_SECONDS)
    save(window, path)
    jack.stop(player)
    window.session.stop()
    server.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", nargs="?", type=Path, default=PICTURE)
    parser.add_argument("--song", type=Path)
    parser.add_argument("--at", type=float, default=60, metavar="SECONDS")
    parser.add_argument("--live", action="store_true")
    args = parser.parse_args()
    out = args.out
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    make_application()
    with tempfile.TemporaryDirectory() as folder:
        window = Window(silent=not args.live, folder=Path(folder))
        try:
            if args.live:
                save_live(window, Path(folder), out.with_name("live.png"))
                return
            if args.song:
                arrange_split(window, args.song, args.at)
                save(window, out.with_name("splitting.png"))
                return
            open_demo(window)
            session = window.session
            cymbals = session.add_region("Cymbals", pan=(0.42, 0.98), hz=(4500, 15000))
            cymbals.gain_db, session["source-1"].gain_db = -4, 3
            session["source-3"].effects = [Effect("reverb")]
            window.selection.select(session["source-3"].key)
            wait_until(window, lambda: not session.tasks)
            session.loop = 2.2, 6.6
            session.seek(MOMENT_SECONDS - 2)
            wait_until(window, lambda: session.seconds >= MOMENT_SECONDS)
            save(window, out)
            arrange_timeline(window)
            save(window, out.with_name("timeline.png"))
        finally:
            window.shut_down()


if __name__ == "__main__":
    main()
