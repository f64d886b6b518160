"""Every method, and what it can do. Light to import, so that `--help` is instant.

Menus, flags, help and checks read this table, and never test a method's name.
"""

from dataclasses import dataclass, field
from typing import Literal

Option = Literal["sources", "model", "instruments", "strength", "learnt"]

MONITORING = ("minimal", "live")
"""The latencies at which people can play or sing along with their own sound."""
LATENCIES = (*MONITORING, "playback", "offline")
STEMS = ("vocals", "drums", "bass", "other")
BACKING_VOCALS = "backing-vocals"  # A karaoke model adds it to the stems.

AUTO = "auto"
READY = "ready"
BY_INSTRUMENT = "stems"
BY_POSITION = "spatial"
STUDIO = "demucs"


@dataclass(frozen=True)
class Method:
    title: str
    summary: str
    stage: str | None = None
    """If it streams: the `module:function` in `streaming` that makes its stage."""
    stand_in: str | None = None
    """If it needs the whole recording: the method that can play while it works."""
    parts: tuple[str, ...] = ()
    """Its sources' names, if they are always the same. A large model may add more of its own."""
    by_position: bool = False
    options: frozenset[Option] = field(default_factory=frozenset)
    variants: tuple[str, ...] = ()  # The first is the default.
    has_network: bool = False  # Its stage is made from weights in `rtsep/models`.
    with_delay: bool = True  # It locates by delay as well as by level.
    large: bool = False  # Studio quality: it plays where it is ready, and its stand-in elsewhere.
    model_suffix: str = ""
    """If it has no model of its own: the suffix of those that it runs, which then means it."""
    chooses: bool = False  # It stands for whichever method suits the sound.
    ready_made: bool = False  # It separates nothing, and reads stems that are apart already.
    prominent: bool = False  # Menus lead with it.
    shows_delays: bool = False  # The chart of level against delay explains it.

    @property
    def streams(self) -> bool:
        return self.stage is not None

    @property
    def needs_recording(self) -> bool:
        return not (self.streams or self.chooses)

    @property
    def models_rooms(self) -> bool:
        """Then its stage's state has `acoustics`, which the locating stages fill in."""
        return self.streams and "learnt" in self.options

    @property
    def by_instrument(self) -> bool:
        """Whether it finds the four stems as the sound streams."""
        return self.streams and self.parts == STEMS

    @property
    def has_vocals(self) -> bool:
        return "vocals" in self.parts


_COUNT = frozenset[Option]({"sources"})
_MODEL = frozenset[Option]({"model"})

METHODS = {
    AUTO: Method(
        "Automatic",
        "spatial where positions explain the sound, else stems",
        options=frozenset({"sources", "model", "instruments", "strength", "learnt"}),
        chooses=True,
        prominent=True,
    ),
    BY_POSITION: Method(
        "By position",
        "splits sources that stand apart, dry or in a room",
        "spatial:make_spatial",
        by_position=True,
        options=frozenset({"sources", "learnt"}),
        has_network=True,
        prominent=True,
    ),
    BY_INSTRUMENT: Method(
        "Voice and instruments",
        "vocals, drums, bass and other, by a small network",
        "stems:make_stems",
        parts=STEMS,
        options=frozenset({"model", "strength"}),
        has_network=True,
        prominent=True,
    ),
    "centre": Method(
        "Centre",
        "vocals and backing, by the voice's position alone",
        "centre:make_centre",
        parts=("vocals", "backing"),
    ),
    "pan": Method(
        "Pan windows",
        "pan windows (Palanichamy)",
        "masks:make_pan",
        by_position=True,
        options=_COUNT,
        with_delay=False,
    ),
    "duet": Method(
        "DUET",
        "binary masks by level and delay (DUET)",
        "masks:make_duet",
        shows_delays=True,
        by_position=True,
        options=_COUNT,
    ),
    "dasss": Method(
        "DASSS",
        "only the bins that one source has alone (DASSS)",
        "masks:make_dasss",
        by_position=True,
        options=_COUNT,
    ),
    "ase": Method(
        "ASE",
        "splits shared harmonics by pitch (Woodruff and Pardo)",
        "ase:make_ase",
        by_position=True,
        options=_COUNT,
    ),
    "cosine": Method(
        "Cosine packets",
        "by position, with sharp attacks: cosine packets (Nesbit and others)",
        stand_in=BY_POSITION,
        by_position=True,
        options=_COUNT,
        variants=("cp2", "cp1", "mdct"),
    ),
    "wavelet": Method(
        "Wavelets",
        "melodic instruments in one channel (Beltran and Ponce de Leon)",
        stand_in=BY_INSTRUMENT,
        options=_COUNT,
    ),
    "bayes": Method(
        "Named instruments",
        "named instruments, in one channel or a room, with their notes (Vincent)",
        stand_in=BY_POSITION,
        options=frozenset({"instruments"}),
        variants=("segmental", "factorial"),
    ),
    STUDIO: Method(
        "Demucs",
        "studio quality: the best four stems, by a large model that it downloads",
        stand_in=BY_INSTRUMENT,
        parts=STEMS,
        options=_MODEL,
        large=True,
    ),
    "mdx": Method(
        "MDX-Net",
        "studio quality by your own .onnx model, as Ultimate Vocal Remover uses",
        stand_in=BY_INSTRUMENT,
        parts=STEMS,
        options=_MODEL,
        large=True,
        model_suffix=".onnx",
    ),
    "roformer": Method(
        "RoFormer",
        "the best studio quality, by your own .ckpt model: slow without a GPU",
        stand_in=BY_INSTRUMENT,
        parts=STEMS,
        options=_MODEL,
        large=True,
        model_suffix=".ckpt",
    ),
    READY: Method(
        "Ready-made stems",
        "the stems that a folder or a .stem.mp4 holds already",
        ready_made=True,
        prominent=True,
    ),
}

STREAMING = {name: method for name, method in METHODS.items() if method.streams}
WHOLE_METHODS = {name: method.stand_in for name, method in METHODS.items() if method.stand_in}
VOCAL_METHODS = tuple(name for name, method in METHODS.items() if method.has_vocals)
VARIANTS = {name: method.variants for name, method in METHODS.items() if method.variants}
METHOD_OF_SUFFIX = {m.model_suffix: name for name, m in METHODS.items() if m.model_suffix}
PART_NAMES = tuple({part: 0 for method in METHODS.values() for part in method.parts})
