"""Regenerate the picture of the app from the demo piece. It needs no screen and no sound card.

python -m tools.screenshot [docs/app.png]
"""

import argparse
import os
import tempfile
from pathlib import Path

from rtsep.gui.application import Window, make_application
from rtsep.plugins.specs import Effect
from tools.benchmark_app import open_demo, wait_until

PICTURE = Path(__file__).parents[1] / "docs" / "app.png"
MOMENT_SECONDS = 5.2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", nargs="?", type=Path, default=PICTURE)
    out = parser.parse_args().out
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    make_application()
    with tempfile.TemporaryDirectory() as folder:
        window = Window(silent=True, folder=Path(folder))
        try:
            open_demo(window)
            session = window.session
            cymbals = session.add_region("Cymbals", pan=(0.42, 0.98), hz=(4500, 15000))
            cymbals.gain_db, session["source-1"].gain_db = -4, 3
            session["source-3"].effects = [Effect("reverb")]
            session["source-1"].set_moves(
                "gain_db", [(1, -18), (3, 3, True), (6, 3), (7.5, -9, True)]
            )
            window.selection.select(session["source-3"].key)
            wait_until(window, lambda: not session.tasks)
            session.loop = 2.2, 6.6
            session.seek(MOMENT_SECONDS - 2)
            wait_until(window, lambda: session.seconds >= MOMENT_SECONDS)
            if not window.grab().save(str(out)):
                raise SystemExit(f"Cannot write {out}.")
        finally:
            window.shut_down()
    print(out)


if __name__ == "__main__":
    main()
