"""The names of the methods and latencies, and the colours. Light, so that `--help` is instant."""

METHOD_SUMMARIES = {
    "auto": "spatial where positions explain a recording, else stems; on a stream, spatial",
    "spatial": "the best separation by position",
    "stems": "vocals, drums, bass and other, by a small network",
    "centre": "vocals and backing, by the voice's position alone",
    "pan": "pan windows (Palanichamy)",
    "duet": "binary masks by level and delay (DUET)",
    "dasss": "only the bins that one source has alone (DASSS)",
    "ase": "splits shared harmonics by pitch (Woodruff and Pardo)",
    "cosine": "by position, with sharp attacks: cosine packets (Nesbit and others)",
    "wavelet": "melodic instruments in one channel (Beltran and Ponce de Leon)",
    "bayes": "named instruments, in one channel or a room, with their notes (Vincent)",
    "demucs": "the best four stems, by a large model that it downloads; slow",
}
WHOLE_METHODS = {"cosine": "spatial", "wavelet": "stems", "bayes": "spatial", "demucs": "stems"}
"""Those that need the whole recording, each with one that can stream in its place."""

READY = "ready"
"""In place of a method: the input is a set of stems already."""

VARIANTS = {
    "cosine": ("cp2", "cp1", "mdct"),
    "bayes": ("segmental", "factorial"),
}
"""The forms that a method comes in. The first is its default."""

VOCAL_METHODS = ("stems", "centre", "demucs")
LATENCIES = ("live", "playback", "offline")

COLOURS = (
    *("#56b4e9", "#e69f00", "#19c895", "#e58fc0", "#f0e442", "#7c8cff", "#f0703c", "#b5e8d5"),
    *("#ffffff", "#c9a77c", "#a6d854", "#c7b3ff"),
    "#8a8f99",
)
"""By slot. The first eight follow Okabe and Ito's palette, lightened for a dark ground."""
