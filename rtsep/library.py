"""The public functions and classes. `rtsep/__init__.py` exports them."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from rtsep.dsp.samples import DOWNMIX_RULE, Audio, check_audio, check_rate, shaped_like, to_stereo
from rtsep.engine.hearing import hear_beat, needs_beat
from rtsep.engine.planning import plan_recording, plan_stream
from rtsep.engine.processor import Processor
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import (
    HIGHEST_HZ,
    MASTER_NAME,
    Region,
    Rule,
    StemSplit,
    is_place,
    keep_vocals,
    pick_by_place,
    slot_of,
    to_splits,
)
from rtsep.engine.settings import PathLike, Settings, check_learnt_name, to_learnt, to_path
from rtsep.engine.sources import LiveSource, Strip, check_effects
from rtsep.errors import RtsepError, check_choice
from rtsep.files.presets import make_settings
from rtsep.locate.learnt import LearntSource
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL, SLOTS
from rtsep.locate.sound_check import learn
from rtsep.methods.registry import BY_POSITION, METHODS, VOCAL_METHODS
from rtsep.music.grid import Grid
from rtsep.music.tracking import fit_grid
from rtsep.plugins.specs import Effect
from rtsep.system.attributes import WarnsOfMistakes

_Options = ParamSpec("_Options")


@dataclass(frozen=True, eq=False)
class Source:
    """One source of a whole recording."""

    name: str
    audio: Audio = field(repr=False)
    """As it sounds in the mix: shaped like the input, and aligned with it."""
    pan: float
    """From -1 (left) to 1 (right). For a source that moves, its mean."""
    delay_frames: float
    """By how much its right channel lags its left."""


@dataclass(frozen=True, eq=False)
class Separation:
    """What `separate` returns. The sources and the residual add up to the input."""

    sources: list[Source]
    residual: Audio = field(repr=False)
    method: str
    """The method that ran. For `auto`, the one that it chose."""
    notes: list[str]
    """Sentences for a person: why `auto` chose as it did, or why there are few sources."""
    midi: bytes | None = field(default=None, repr=False)
    """From "bayes": the notes that it heard, as the content of a MIDI file."""
    sample_rate: int = field(default=0, repr=False)
    """Of every source's audio."""

    def __getitem__(self, name: str) -> Source:
        """The one source that a name, a number from 1, or a place such as "left" picks."""
        pans = {index: source.pan for index, source in enumerate(self.sources)}
        names = {index: source.name for index, source in enumerate(self.sources)}
        return self.sources[_pick_one(name, names, pans)]

    def __contains__(self, name: object) -> bool:
        return any(name in (source, source.name) for source in self.sources)

    def __iter__(self) -> Iterator[Source]:
        return iter(self.sources)


def _pick_one(selector: str, names: dict[int, str], pans: dict[int, float]) -> int:
    if not isinstance(selector, str):
        raise RtsepError(f"Pick a source by its name, such as 'vocals', and not by {selector!r}.")
    if selector in names.values() or not is_place(selector):
        return slot_of(selector, names)
    if len(found := pick_by_place(selector, pans)) != 1:
        listed = ", ".join(f"{names[each]} at {pan:+.2f}" for each, pan in pans.items())
        raise RtsepError(f"{selector!r} picks {len(found)} sources. Found: {listed or 'none'}.")
    return found[0]


class _Separate(Protocol[_Options]):
    @overload
    def __call__(
        self, audio: PathLike, *given: _Options.args, **options: _Options.kwargs
    ) -> Separation: ...

    @overload
    def __call__(
        self, audio: ArrayLike, sample_rate: int, *given: _Options.args, **options: _Options.kwargs
    ) -> Separation: ...


def _reading_files(
    function: Callable[Concatenate[ArrayLike, int, _Options], Separation],
) -> _Separate[_Options]:
    """Let a file's path stand for both the audio and its rate."""

    @functools.wraps(function)
    def separate(audio: Any, *given: Any, **options: Any) -> Separation:
        if not isinstance(audio, str | os.PathLike):
            return function(audio, *given, **options)
        from rtsep.files.reading import AudioFile  # It loads FFmpeg, which arrays do not need.

        if "sample_rate" in options or (given and not isinstance(given[0], str)):
            raise RtsepError("A file has a sample rate of its own. Leave that argument out.")
        with AudioFile(Path(audio)) as file:
            stereo = np.concatenate([np.zeros((0, 2), np.float32), *map(np.copy, file.blocks())])
        sound = stereo[:, 0] if file.channels == 1 else stereo
        result = function(sound, file.sample_rate, *given, **options)
        result.notes[:0] = file.notes
        return result

    return cast(_Separate[_Options], separate)


def learn_source(audio: ArrayLike, sample_rate: int, name: str) -> LearntSource:
    """Learn where one player or talker is, and how the room colours them, from them alone.

    Give it three seconds or more, through the microphones that will hear the mix.

    Raises:
        RtsepError: If the sound is too short, silent or mono, or the name means something else.
    """
    stereo = to_stereo(check_audio(audio))
    return learn(stereo, check_rate(sample_rate), check_learnt_name(name, ()))


def analyse(audio: ArrayLike, sample_rate: int) -> Grid:
    """Find a song's `beats` and `downbeats` in seconds, its `bpm` and its `key`.

    Music that was made to a click gets one exact grid, and a tempo that drifts is followed. Sound
    with no beat has no `beats`, and its `bpm` is None. The arguments are those of `separate`.

    Raises:
        RtsepError: If an argument is not valid.
    """
    return fit_grid(hear_beat([to_stereo(check_audio(audio))], check_rate(sample_rate)))


def _splits(split: Sequence[str] | None) -> tuple[StemSplit, ...]:
    return () if split is None else to_splits(split)


def _learnt_for(method: str | None, learnt: Sequence[LearntSource]) -> tuple[LearntSource, ...]:
    sources = to_learnt(learnt)
    if sources and method in METHODS and "learnt" not in METHODS[method].options:
        raise RtsepError(f"Learnt sources are for the {BY_POSITION} method, not for {method}.")
    return sources


@_reading_files
def separate(
    audio: ArrayLike,
    sample_rate: int,
    method: str = "auto",
    latency: str = "offline",
    sources: int | None = None,
    *,
    model: PathLike | None = None,
    instruments: Sequence[PathLike] | None = None,
    variant: str | None = None,
    strength: float = 0.0,
    learnt: Sequence[LearntSource] = (),
    split: Sequence[str] = (),
) -> Separation:
    """Split a whole recording into its sources.

    Args:
        audio: Floats shaped (frames, channels), or (frames,) for mono. More than two channels are
            mixed down to stereo. Or a file's path, and then `sample_rate` is left out.
        sample_rate: In hertz, from 8000 to 192000.
        method: "spatial", "pan", "duet", "dasss" or "ase" split by position, "stems" by instrument,
            and "centre" into vocals and backing. "auto" picks "spatial" or "stems". "cosine",
            "wavelet", "bayes", "demucs" and "mdx" need the "offline" latency.
        latency: "offline" hears the whole recording first, and sounds best. "playback" and "live"
            give what a stream would.
        sources: How many sources to look for by position. By default they are counted.
        model: A model for "stems", in place of the built-in one; a name or folder for "demucs".
            An .onnx file is an MDX-Net model, and means the "mdx" method.
        instruments: For "bayes": the names of those that play, or the paths of their models.
        variant: The form of "cosine" or of "bayes".
        strength: For "stems": from 0, the most faithful split, to 1, which leaves the least voice
            in the other stems and takes a little of them with it.
        learnt: For "spatial": what `learn_source` gave. These sources come first, by their names.
        split: Stems to split again by position. ["other"] gives "other-1", "other-2" and so on,
            and "rest-of-other" for what fits none of them. If no two sources stand apart in it, a
            stem is left whole. "other:duet" names a method, and "vocals:backing" parts the lead
            from "backing-vocals".

    Raises:
        RtsepError: If an argument is not valid.
    """
    if isinstance(instruments, str) or not isinstance(instruments or (), Sequence):
        raise RtsepError(f"The instruments must be a list of names, not {instruments!r}.")
    named = tuple(str(to_path("An instrument", name)) for name in instruments or ())
    settings = Settings(
        method,
        latency,
        sources,
        to_path("The model", model),
        instruments=named,
        variant=variant,
        strength=strength,
        learnt=_learnt_for(method, learnt),
        split=_splits(split),
    )
    given, rate = check_audio(audio), check_rate(sample_rate)
    stereo = to_stereo(given)
    plan = plan_recording(settings, rate, lambda: [stereo])
    rendering = Rendering(rate, plan, mix=False, parts=True)
    sounds: dict[int, Audio] = {}
    for start, _, parts in rendering.run([stereo]):
        for slot, part in parts.items():
            if slot not in sounds:
                sounds[slot] = np.zeros_like(stereo)
            sounds[slot][start : start + len(part)] = part
    *found, residual = (
        Source(
            s.name, shaped_like(sounds.pop(s.slot, stereo[:0].copy()), given), s.pan, s.delay_frames
        )
        for s in rendering.summaries()
    )
    notes = rendering.notes()
    if given.ndim == 2 and given.shape[1] > 2:
        notes.insert(0, f"Mixed {given.shape[1]} channels down to stereo: {DOWNMIX_RULE}.")
    midi = plan.split.files.get("notes.mid") if plan.split else None
    return Separation(found, residual.audio, plan.settings.method, notes, midi, rate)


def remove_vocals(
    audio: ArrayLike,
    sample_rate: int,
    latency: str = "offline",
    keep: float = 0.0,
    *,
    method: str = "stems",
    model: PathLike | None = None,
    strength: float = 0.0,
) -> Audio:
    """Return the backing of a song, shaped like `audio` and aligned with it.

    Args:
        keep: How much of the voice to leave in as a guide: a factor from 0 (none) to 1 (all).
        method: "stems" uses the network. "centre" goes by position alone, and needs no model.
            "demucs" is the optional large one.

    The other arguments, and the errors, are those of `separate`.
    """
    check_choice("method for removing vocals", method, VOCAL_METHODS)
    settings = Settings(
        method,
        latency,
        model=to_path("The model", model),
        rules=(keep_vocals(keep),),
        strength=strength,
    )
    return _mix(audio, sample_rate, settings)


def remix(
    audio: ArrayLike,
    sample_rate: int,
    preset: PathLike | None = None,
    *,
    mute: str | Sequence[str] = (),
    solo: str | Sequence[str] = (),
    effects: Mapping[str, Sequence[Effect]] | None = None,
    method: str | None = None,
    latency: str | None = None,
    strength: float | None = None,
    split: Sequence[str] = (),
) -> Audio:
    """Return a new mix of a whole recording, shaped like `audio` and aligned with it.

    Args:
        preset: The name or the path of a preset. The other arguments apply on top of it.
        mute, solo: A source's name or place, or a list of them.
        effects: A chain for each of some sources, such as "vocals", "left" or "master".

    The other arguments, and the errors, are those of `separate`.
    """
    if not isinstance(effects or {}, Mapping):
        raise RtsepError(f"The effects must be a dict of lists, by source, not {effects!r}.")
    rules = (
        *(Rule(source, mute=True) for source in _selectors("mute", mute)),
        *(Rule(source, solo=True) for source in _selectors("solo", solo)),
        *(Rule(str(s), effects=check_effects(chain)) for s, chain in (effects or {}).items()),
    )
    settings = make_settings(
        preset,
        {},
        method=method,
        latency=latency,
        rules=rules,
        strength=strength,
        split=_splits(split),
    )
    return _mix(audio, sample_rate, settings)


def _selectors(what: str, given: str | Sequence[str]) -> Sequence[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence | set) or not all(isinstance(name, str) for name in names):
        raise RtsepError(f"{what} must be a source's name or a list of names, not {given!r}.")
    return names


def _mix(audio: ArrayLike, sample_rate: int, settings: Settings) -> Audio:
    given, rate = check_audio(audio), check_rate(sample_rate)
    stereo = to_stereo(given)
    result = np.empty_like(stereo)
    plan = plan_recording(settings, rate, lambda: [stereo])
    rendering = Rendering(rate, plan, mix=True, parts=False)
    if needs_beat(settings):
        rendering.processor.rack.grid = analyse(stereo, rate)
    for start, mix, _ in rendering.run([stereo]):
        result[start : start + len(mix)] = mix
    for fault in rendering.processor.faults():  # No `notes` come with an array.
        warnings.warn(fault, stacklevel=3)
    return shaped_like(result, given)


class Engine(WarnsOfMistakes):
    """Separates and remixes a stream, block by block.

    `method` ("auto" by default, which on a stream is "spatial"), `latency` ("live" by default),
    `sources`, `model`, `strength`, `learnt` and `split` are as for `separate`. `preset` is the
    name or the path of a preset, and fills in what is not given; its moves are timed from the
    first frame.
    Call `process`, `split` and `reset` from one thread at a time; the rest, from any.
    """

    _fixed = ("method", "latency", "model", "preset", "learnt", "sample_rate")
    _fixed_advice = "An engine keeps its {name}. Make another with Engine({name}=...)."

    def __init__(
        self,
        sample_rate: int,
        method: str | None = None,
        latency: str | None = None,
        *,
        sources: int | None = None,
        model: PathLike | None = None,
        preset: PathLike | None = None,
        strength: float | None = None,
        learnt: Sequence[LearntSource] = (),
        split: Sequence[str] = (),
    ) -> None:
        given = {
            "learnt": _learnt_for(method, learnt) or None,
            "method": method,
            "latency": latency,
            "sources": sources,
            "strength": strength,
            "split": _splits(split),
            "model": to_path("The model", model),
        }
        self._processor = Processor(
            check_rate(sample_rate),
            plan_stream(make_settings(preset, {"latency": "live"}, **given)),
        )
        self._held = np.zeros((SLOTS, 0, 2), np.float32)  # Waiting, as the plugins' sound does.
        if self._processor.settings.bindings:
            warnings.warn(
                "An Engine does not listen to MIDI, so the preset's bindings have no effect. "
                "Use a Session for them.",
                stacklevel=2,
            )

    def _run(self, given: Audio, taps: Audio | None = None) -> Audio:
        return shaped_like(self._processor.process(to_stereo(given), taps), given)

    def process(self, block: ArrayLike) -> Audio:
        """Take any number of frames, and return as many of the remix, `latency_frames` late."""
        return self._run(check_audio(block))

    def split(self, block: ArrayLike) -> dict[str, Audio]:
        """Like `process`, but return each source's own sound too, by name, before its controls.

        "master" is the remix. The others, with "residual", add up to the input, and all are
        `latency_frames` late. After calls of `process`, they take that long to fade in. A stem that
        is split holds only what its sources leave.
        """
        given, processor = check_audio(block), self._processor
        taps = np.empty((SLOTS, len(given), 2), np.float32)
        mix, late = self._run(given, taps), processor.rack.latency_frames
        line = np.hstack([np.zeros((SLOTS, late, 2), np.float32), self._held, taps])
        taps, self._held = np.split(line[:, self._held.shape[1] :], [len(given)], axis=1)
        found = [s for s in sorted(processor.names) if processor.core.scene.serial[s]]
        sounds = {processor.names[s]: shaped_like(taps[s], given) for s in [*found, RESIDUAL]}
        return sounds | {"master": mix}

    def reset(self) -> None:
        """Forget all sound, as for another song. Sources that were found by position go too.

        The other sources, the regions and the master stay, with their controls.
        """
        self._processor.reset()
        self._held = self._held[:, :0]

    @property
    def latency_frames(self) -> int:
        """By exactly how much the output lags the input, the plugins' delay included."""
        return self._processor.latency_frames

    @property
    def sources(self) -> list[LiveSource]:
        """What it hears now, with any silent source that has controls on it, and the regions."""
        return list(self._processor.sources().values())

    def __getitem__(self, name: str) -> LiveSource:
        """The source, the region or the residual of that name, or the one source in that place."""
        sources = self._processor.sources() | {RESIDUAL: self.residual}
        if name == MASTER_NAME:
            return cast(LiveSource, self.master)
        pans = {slot: s.position for slot, s in sources.items() if slot < MAX_SOURCES}
        return sources[_pick_one(name, {slot: s.name for slot, s in sources.items()}, pans)]

    def __contains__(self, name: object) -> bool:
        return any(name in (source, source.name) for source in self)

    def __iter__(self) -> Iterator[LiveSource]:
        return iter(self.sources)

    @property
    def residual(self) -> LiveSource:
        """Whatever belongs to no source. It has the same controls."""
        return self._processor.residual

    @property
    def master(self) -> Strip:
        """The effects and the fader of the whole output."""
        return self._processor.master

    @property
    def bypass(self) -> bool:
        """Set it to hear the input, aligned with the remix. The controls keep their values."""
        return self._processor.bypass

    @bypass.setter
    def bypass(self, bypass: bool) -> None:
        self._processor.bypass = bypass

    @property
    def strength(self) -> float:
        """As for `separate`. Assign to it as the stream runs, and the sound follows smoothly."""
        return self._processor.strength

    @strength.setter
    def strength(self, strength: float) -> None:
        self._processor.strength = strength

    def add_region(
        self,
        name: str,
        *,
        pan: tuple[float, float] = (-1, 1),
        hz: tuple[float, float] = (0, HIGHEST_HZ),
        stem: str | None = None,
    ) -> LiveSource:
        """Pin a range of pan and of frequency as a source, which takes all the sound inside it.

        With a `stem`, it takes from that stem alone, and the stem's controls act on it too.
        """
        return self._processor.add_region(Region(name, pan, hz, stem))

    def remove_region(self, region: LiveSource) -> None:
        """Give a region's sound back to the other sources."""
        self._processor.remove_region(region)
