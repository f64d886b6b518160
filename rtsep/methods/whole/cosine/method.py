"""`cosine`: finds the sources' angles, adapts a basis to them, and unmixes its coefficients."""

from collections.abc import Callable, Iterator

import numpy as np
import soxr

from rtsep.dsp.state import Floats2
from rtsep.errors import check_choice
from rtsep.locate.findings import Findings, conclude
from rtsep.locate.survey import add_to_survey, make_survey
from rtsep.methods.registry import VARIANTS
from rtsep.methods.whole.cosine.basis import Basis, analyse, synthesise, widest_basis
from rtsep.methods.whole.cosine.tree import best_borders
from rtsep.methods.whole.cosine.unmixing import hold_levels, unmix
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape

_ROOT_SECONDS = 0.37  # The longest block, to the nearest power of two in frames.
_DEPTHS = 6
_SEARCH_ROOT = 4096  # Frames. Trees are chosen on the sound below about 5 kHz, which is quicker.
_MDCT_DEPTH = 1
_SEGMENT_ROOTS = 24
_CONTEXT_ROOTS = 2  # One whose tree sets the overlap at the segment's end, and one for its window.

_INAUDIBLE = 1e-12  # Anything smaller has a denormal square, which is slow.
_SURVEY_SHARE = 0.1


def _find_sources(recording: Tape, request: Request) -> Findings:
    survey = make_survey(
        recording.sample_rate, with_delay=False, count=request.sources, with_room=False
    )
    for block in recording.blocks():
        add_to_survey(survey, block)
        request.progress(_SURVEY_SHARE * survey.frames / recording.frames)
    return conclude(survey, request.sources)


def _angles_at(findings: Findings, frames: np.ndarray, sample_rate: int) -> Floats2:
    """Return (frame, source). A source whose polarity is inverted has a negative angle."""
    points = frames / sample_rate / findings.point_seconds
    paths = [
        np.interp(points, np.arange(len(route.angles)), route.angles) * (-1) ** route.inverted
        for route in findings.routes
    ]
    return np.stack(paths, axis=1).astype(np.float32)


def _bases(sound: Floats2, angles: Floats2, variant: str) -> list[Basis]:
    """One basis for all sources, or one for each. They leave out the first root and the last."""
    root = sound.shape[1] // len(angles)

    def even(root: int, depth: int) -> Basis:
        return widest_basis(np.arange(root, (len(angles) - 1) * root + 1, root >> depth))

    if variant == "mdct":
        return [even(root, _MDCT_DEPTH)]
    small = min(root, _SEARCH_ROOT)
    low = soxr.resample(sound.T, root, small, "LQ").T

    def costs(depth: int) -> Floats2:
        mix = analyse(low, even(small, depth))
        each = unmix(mix, angles)[1] if variant == "cp2" else np.hypot(mix[:1], mix[1:])
        return each[:, small:-small].reshape(len(each), -1, small >> depth).sum(axis=2)

    trees = zip(*map(costs, range(_DEPTHS)), strict=True)
    return [widest_basis(best_borders(list(tree), root, root)) for tree in trees]


def _separate_segment(sound: Floats2, angles: Floats2, variant: str) -> Floats2:
    """Return (source, frame): what the blocks between the context roots add to each source."""
    context = _CONTEXT_ROOTS * sound.shape[1] // len(angles)
    bases, tracks = _bases(sound, angles, variant), []
    for index, basis in enumerate(bases):
        mix = analyse(sound, basis)
        served = hold_levels(unmix(mix, angles)[0], mix, angles)
        served = served[index : index + 1] if len(bases) > 1 else served
        served[:, :context] = served[:, -context:] = 0
        tracks.append(synthesise(served, basis))
    return np.concatenate(tracks)


def _segments(frames: int, root: int, progress: Callable[[float], None]) -> Iterator[range]:
    """Yield the borders of each segment's roots, with its context."""
    first, stop = -root // 2, frames + root // 2  # Every window that touches the recording.
    for start in range(first, stop, _SEGMENT_ROOTS * root):
        progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * (start - first) / (stop - first))
        end = min(start + _SEGMENT_ROOTS * root, stop)
        yield range(start - _CONTEXT_ROOTS * root, end + (_CONTEXT_ROOTS + 1) * root, root)


def _notes(found: int, asked: int | None) -> list[str]:
    instead = "Use the stems method for a song, or wavelet for a few melodies."
    if found == 0:
        return [f"No source has a sharp position, so all of the sound is residual. {instead}"]
    if found == 1 and asked != 1:
        return [f"Position cannot split this mix: it is mono, or all in one place. {instead}"]
    if asked and found < asked:
        return [f"Found only {found} of the {asked} sources that were asked for."]
    return []


def split(recording: Tape, request: Request) -> Split:
    variants, rate = VARIANTS["cosine"], recording.sample_rate
    variant = check_choice("variant of cosine", request.variant or variants[0], variants)
    findings = _find_sources(recording, request)
    tapes = [Tape(rate) for _ in findings.routes]
    root = 2 ** round(np.log2(_ROOT_SECONDS * rate))
    for borders in _segments(recording.frames, root, request.progress) if tapes else ():
        start, stop = borders[0], borders[-1]
        sound = recording.read(start, stop).T.copy()
        sound[np.abs(sound) < _INAUDIBLE] = 0
        angles = _angles_at(findings, np.array(borders[:-1]) + root // 2, rate)
        tracks = _separate_segment(sound, angles, variant)
        gains = np.stack([np.cos(angles.T), np.sin(angles.T)], axis=1)
        for tape, track, gain in zip(tapes, tracks, gains, strict=True):
            image = (track.reshape(-1, root) * gain[..., None]).reshape(2, -1)
            tape.add(start, np.stack(list(image), axis=1)[: recording.frames - start])
    request.progress(1)
    parts = [Part(f"source-{number}", tape) for number, tape in enumerate(tapes, 1)]
    return Split(parts, _notes(len(parts), request.sources))
