"""The names of the methods and latencies. Light to import, so that `--help` is instant."""

METHOD_SUMMARIES = {
    "auto": "spatial where positions explain a recording, else stems; on a stream, spatial",
    "spatial": "the best separation by position",
    "stems": "vocals, drums, bass and other, by a small network",
    "centre": "vocals and backing, by the voice's position alone",
    "pan": "pan windows (Palanichamy)",
    "duet": "binary masks by level and delay (DUET)",
    "dasss": "only the bins that one source has alone (DASSS)",
    "ase": "splits shared harmonics by pitch (Woodruff and Pardo)",
}
VARIANTS = {
    "cosine": ("cp2", "cp1", "mdct"),
    "bayes": ("segmental", "factorial"),
}
"""The forms that a method comes in. The first is its default."""

VOCAL_METHODS = ("stems", "centre")
LATENCIES = ("live", "playback", "offline")
