"""`bayes`: checks what is asked, and names what comes of it."""

from collections import Counter
from functools import partial

from rtsep.errors import RtsepError, check_choice
from rtsep.methods.registry import VARIANTS
from rtsep.methods.whole.bayes.instruments import find_instrument, instrument_names
from rtsep.methods.whole.bayes.listening import Recipe
from rtsep.methods.whole.bayes.model import Instrument, read_instrument
from rtsep.methods.whole.bayes.notes import draw_roll, notes_to_midi
from rtsep.methods.whole.bayes.passages import Performance
from rtsep.methods.whole.request import Part, Request, Split
from rtsep.methods.whole.tape import Tape

_ENGINES_NAMES = ("residual", "master", "microphone")


def split(recording: Tape, request: Request) -> Split:
    variants = VARIANTS["bayes"]
    variant = check_choice("variant of bayes", request.variant or variants[0], variants)
    return split_by_recipe(recording, request, Recipe(segmental=variant == "segmental"))


def split_by_recipe(recording: Tape, request: Request, recipe: Recipe) -> Split:
    instruments = _read_instruments(request)
    performance = Performance(recording, instruments, recipe, request.progress)
    notes = performance.separate()
    request.progress(1.0)
    kinds = [instrument.name for instrument in instruments]
    names, playing = _part_names(kinds), {note.part for note in notes}
    parts = zip(names, performance.tapes, performance.delays_seconds.tolist(), strict=True)
    return Split(
        [Part(*part) for part in parts],
        [f"No notes of {name} were heard." for j, name in enumerate(names) if j not in playing],
        {"notes.mid": notes_to_midi(notes, names, kinds)},
        partial(draw_roll, notes, recording.frames / recording.sample_rate),
    )


def _read_instruments(request: Request) -> list[Instrument]:
    count = len(request.instruments)
    if not count:
        raise RtsepError(
            "bayes must be told who plays, as in --instruments violin,clarinet. "
            f"Choose from: {', '.join(instrument_names())}."
        )
    if request.sources not in (None, count):
        raise RtsepError(
            f"bayes gives one source for each instrument, so {count} and not {request.sources}. "
            "Name every player's instrument, or leave out the number of sources."
        )
    return [read_instrument(find_instrument(name)) for name in request.instruments]


def _part_names(kinds: list[str]) -> list[str]:
    """Players of one instrument are numbered, and so is one whose name the engine uses."""
    names: list[str] = []
    players = Counter([*kinds, *_ENGINES_NAMES])
    for kind in kinds:
        numbered = (f"{kind}-{number}" for number in range(1, len(kinds) + 1))
        free = (name for name in numbered if name not in names and name not in kinds)
        names.append(kind if players[kind] == 1 else next(free))
    return names
