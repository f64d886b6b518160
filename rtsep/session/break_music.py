"""Plays a folder of music between karaoke songs, beside the song that waits for its singer."""

import os
import random
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import soxr

from rtsep.device.volume import MusicVolume
from rtsep.dsp.samples import Audio
from rtsep.errors import RtsepError
from rtsep.files.naming import is_sound
from rtsep.files.reading import AudioFile
from rtsep.karaoke.loudness import estimate_backing_lufs, gain_db_for
from rtsep.session.events import Reports, Topic
from rtsep.session.player import Player
from rtsep.session.tasks import Task, Workers

_QUIETER_DB = 8  # Than a song with its voice, so that people can talk.
_REST_SECONDS = 0.1
_PIECE_FRAMES = 2048


def _blocks_of(path: Path, sample_rate: int) -> Iterator[Audio]:
    gain = np.float32(10 ** ((gain_db_for(estimate_backing_lufs(path)) - _QUIETER_DB) / 20))
    with AudioFile(path) as file:
        resampler = soxr.ResampleStream(file.sample_rate, sample_rate, 2)
        for block in file.blocks():
            yield resampler.resample_chunk(gain * np.nan_to_num(block, posinf=0, neginf=0))


def _feed(folder: Path, volume: MusicVolume, sample_rate: int, task: Task) -> None:
    """Worker's thread. Play the folder in a random order, over and over, until stopped."""
    played = True
    while played:
        paths = [Path(top, name) for top, _, names in os.walk(folder) for name in names]
        songs, played = [path for path in paths if is_sound(path.relative_to(folder))], False
        for song in random.sample(songs, len(songs)):
            task.progress(0)
            with suppress(RtsepError):
                for block in _blocks_of(song, sample_rate):
                    for start in range(0, len(block), _PIECE_FRAMES):
                        while volume.break_music.room() < 2 * _PIECE_FRAMES:
                            time.sleep(_REST_SECONDS)
                            task.progress(0)
                        volume.break_music.put(block[start : start + _PIECE_FRAMES])
                        played = True
    raise RtsepError(f"There is no break music that can be played in {folder}.")


class BreakMusic:
    def __init__(self, player: Player, workers: Workers, reports: Reports) -> None:
        self._player, self._workers, self._reports = player, workers, reports
        self._volume: MusicVolume | None = None
        self._folder: Path | None = None
        self._feeding: Task | None = None

    def _stop(self) -> None:
        if self._feeding:
            self._feeding.stop()
        if self._volume:
            self._volume.break_gain = 0
        self._volume = self._folder = self._feeding = None

    def refresh(self, folder: Path | None, gain: float, *, wanted: bool) -> None:
        """It plays on while the player changes songs, and so has no stream for a moment."""
        stream = self._player.stream
        is_gone = stream.volume is not self._volume if stream else not self._player.starting
        has_failed = self._feeding not in self._workers.pending and not wanted
        if self._feeding and (folder != self._folder or is_gone or has_failed):
            self._stop()
        if stream and folder and wanted and not self._feeding:
            self._volume, self._folder = stream.volume, folder
            work = partial(_feed, folder, stream.volume, stream.sample_rate)
            failed = partial(self._reports.tell, Topic.PROGRAMME)
            self._feeding = self._workers.start("break music", "", work, None, failed)
            self._feeding.endless = True
        if self._volume:
            self._volume.break_gain, self._volume.break_volume = 1 if wanted else 0, gain
