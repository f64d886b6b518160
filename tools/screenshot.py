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
            channels, player = window.channels, window.player
            channels.add_region((0.42, 0.98), (4500, 15000))
            channels.rename_region(channels.selected, "Cymbals")
            wait_until(window, lambda: channels.named("cymbals"))
            channels.set(channels.named("cymbals").key, "gain_db", -4)
            channels.set(0, "gain_db", 3)
            channels.set(2, "effects", (Effect("reverb"),))
            wait_until(window, lambda: not window.jobs.pending)
            window.document.edit("loop", loop=(2.2, 6.6))
            player.seek(MOMENT_SECONDS - 2)
            wait_until(window, lambda: player.seconds >= MOMENT_SECONDS)
            if not window.grab().save(str(out)):
                raise SystemExit(f"Cannot write {out}.")
        finally:
            window.shut_down()
    print(out)


if __name__ == "__main__":
    main()
