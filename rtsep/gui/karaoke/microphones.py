"""A microphone's switch, level and reverb."""

from dataclasses import replace

from PySide6.QtWidgets import QWidget

from rtsep import Effect
from rtsep.gui.selection import Selection
from rtsep.gui.widgets.basic import Button, captioned, column, describe, row
from rtsep.gui.widgets.dials import Fader, GainFader, Meter

_WETTEST = 0.6


class MicrophoneStrip(QWidget):
    def __init__(self, selection: Selection, key: int, name: str, colour: str) -> None:
        super().__init__()
        self._selection, self._key, self._name = selection, key, name
        self.switch = Button(
            name, "Hear yourself over the music", picture="karaoke", checkable=True
        )
        self.meter = Meter(f"{name} level", colour, 6)
        self.level, self.reverb = GainFader(), Fader(0, 100, 5)
        describe(self.level, f"{name} volume")
        describe(self.reverb, f"{name} reverb")
        self.level.moved.connect(lambda: selection.set(key, "gain_db", self.level.db))
        self.level.reset.connect(lambda: selection.set(key, "gain_db", 0))
        self.reverb.moved.connect(self._set_reverb)
        self.reverb.reset.connect(lambda: self._set_reverb(0))
        faders = (captioned("Volume", self.level), 1), (captioned("Reverb", self.reverb), 1)
        self.setLayout(row(column(self.switch, self.meter, gap=2), *faders, gap=14))

    def _set_reverb(self, percent: int) -> None:
        effects = list(self._selection.session.channels[self._key].effects)
        if not any(effect.plugin == "reverb" for effect in effects):
            effects.append(Effect("reverb"))
        mix = round(_WETTEST * percent / 100, 3)
        chain = (
            replace(e, values={**e.values, "mix": mix}, bypass=False) if e.plugin == "reverb" else e
            for e in effects
        )
        self._selection.set(self._key, "effects", tuple(chain))

    def refresh(self) -> None:
        microphone = self._selection.session.channels.get(self._key)
        is_on = bool(microphone and not microphone.mute)
        self.switch.setChecked(is_on)
        self.switch.setText(f" {self._name} {'on' if is_on else 'off'}")
        self.level.setEnabled(bool(microphone))
        self.reverb.setEnabled(bool(microphone))
        self.meter.display(microphone.output_db if microphone else -120)
        self.level.display(10 * microphone.gain_db if microphone else 0)
        effects = microphone.effects if microphone else ()
        mixes = [
            e.values.get("mix", 0.25) for e in effects if e.plugin == "reverb" and not e.bypass
        ]
        self.reverb.display(
            100 * mixes[0] / _WETTEST if mixes and not isinstance(mixes[0], str) else 0
        )
