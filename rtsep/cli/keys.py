"""What each key does to a session."""

from contextlib import suppress

from rtsep import Channel, RtsepError, Session
from rtsep.locate.scene import RESIDUAL
from rtsep.methods.registry import BY_INSTRUMENT, BY_POSITION
from rtsep.session import steps


def rows_of(session: Session) -> dict[int, Channel]:
    return {key: c for key, c in session.channels.items() if key <= RESIDUAL and c.present}


class Keys:
    def __init__(self, session: Session, *, stays: bool = False) -> None:
        """With `stays`, skipping the last song does not quit, because more may be queued."""
        self._session, self._selected = session, 0
        self.quit = self.paused = False
        self._stays = stays
        start = vocals.gain if (vocals := session.get("vocals")) else 0
        self._guide_gain = start if 0 < start < 1 else steps.GUIDE_GAIN

    @property
    def selected(self) -> int:
        rows = rows_of(self._session)
        return self._selected if self._selected in rows else next(iter(rows), RESIDUAL)

    def press(self, key: str) -> None:
        session, keys = self._session, list(rows := rows_of(self._session))
        if key in ("up", "down") and self.selected in rows:
            self._selected = keys[
                (keys.index(self.selected) + (1 if key == "down" else -1)) % len(keys)
            ]
        elif key.isdecimal() and (number := int(key) - 1 if key != "0" else RESIDUAL) in rows:
            self._selected = number
        elif key == "q" or (key == "n" and session.song and not (session.queue or self._stays)):
            self.quit = True
        elif channel := rows.get(self.selected):
            with suppress(RtsepError):  # The line of help offers only the keys that work now.
                self._act(key, channel)

    def _act(self, key: str, channel: Channel) -> None:
        session, status = self._session, self._session.status
        way = 1 if key in ("+", "=", "]", ".", "K", "T", "right") else -1
        match key:
            case "m":
                channel.mute = not channel.mute
            case "s":
                channel.solo = not channel.solo
            case "+" | "=" | "-":
                steps.step_gain(channel, way)
            case "[" | "]":
                steps.step_pan(channel, way)
            case "r":
                channel.reset()
            case "u" | "U":
                session.undo() if key == "u" else session.redo()
            case "c" if not session.karaoke:
                session.click = not session.click
            case "b":
                session.bypass = not session.bypass
            case "v" if vocals := session.get("vocals"):
                steps.step_voice(vocals, self._guide_gain)
            case "," | "." if microphone := session.get("microphone"):
                steps.step_gain(microphone, 2 * way)
            case "x" if status:
                session.method = BY_INSTRUMENT if status.by_position else BY_POSITION
            case "k" | "K":
                steps.step_key(session, way)
            case "t" | "T":
                steps.step_tempo(session, way)
            case "left" | "right":
                session.seek(session.seconds + way * steps.SEEK_SECONDS)
            case " " if session.song:
                self.paused = session.playing
                session.pause() if self.paused else session.play(wait=False)
            case "n":
                self.paused = False
                session.play_next()
