"""`Session`: a song or a sound card that is open, with its settings, playing."""

import atexit
import threading

from rtsep.device.stream import DeviceSetup
from rtsep.engine.settings import PathLike, to_path
from rtsep.files.presets import make_settings
from rtsep.session.analysis import check_sources
from rtsep.session.history import State
from rtsep.session.interface.karaoke import Karaoke
from rtsep.session.interface.keeping import Keeping
from rtsep.session.interface.mixing import Mixing
from rtsep.session.interface.separation import Separation
from rtsep.session.interface.sound_check import SoundCheck


class Session(Karaoke, Separation, Mixing, Keeping, SoundCheck):
    """Opens songs or a sound card, plays them, and edits, saves and exports their mix.

    `method`, `latency`, `sources`, `model`, `strength` and `preset` are as for `Engine`, and are
    what each song starts with. `interactive` says that a person is at hand: a song plays on another
    device, or in silence, if its own fails, the queue waits rather than lose unsaved work, and
    karaoke starts at a strong setting.

    Any thread may call it. A slow call waits and raises its error or, with `wait=False`, returns
    at once and reports through `events`. Use it in a `with` statement, or `close` it.
    """

    def __init__(
        self,
        method: str | None = None,
        latency: str | None = None,
        *,
        sources: int | None = None,
        model: PathLike | None = None,
        strength: float | None = None,
        preset: PathLike | State | None = None,
        devices: DeviceSetup | None = None,
        karaoke: bool = False,
        interactive: bool = False,
    ) -> None:
        if not isinstance(preset, State):
            given = {"method": method, "latency": latency, "sources": sources, "strength": strength}
            preset = State(make_settings(preset, {}, model=to_path("The model", model), **given))
        check_sources(preset.settings)
        super().__init__(preset, devices or DeviceSetup(), interactive=interactive)
        self.karaoke = karaoke
        threading.Thread(target=self._run, name="rtsep session", daemon=True).start()
        atexit.register(self.close)
