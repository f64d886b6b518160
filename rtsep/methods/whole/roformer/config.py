"""Finds and reads the YAML file that describes a checkpoint: its rate, its segments, its stems."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtsep.errors import RtsepError, check_count
from rtsep.methods.whole.large import uvr
from rtsep.methods.whole.large.parts import part_name

_SUFFIXES = (".yaml", ".yml")
_LEAD_VOICE = ("karaoke", "lead", "lead-vocals")
_BACKING = ("instrumental", "instrument", "inst", "accompaniment", "music")
_RESTORED = ("dry", "noreverb", "no-reverb", "reverb", "noise", "no-noise", "restored")


@dataclass(frozen=True)
class RoformerConfig:
    path: Path
    sample_rate: int
    segment_frames: int
    outputs: tuple[str | None, ...]  # The stem that each output is about. None is of no use.
    inverted: bool  # Its one output is all but that stem.
    karaoke: bool  # Its vocals are the lead voice alone.


def _parse(text: bytes) -> object:
    """The files tag their tuples as Python's. Any other tag, which could name code, is refused."""
    yaml = importlib.import_module("yaml")
    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_constructor("tag:yaml.org,2002:python/tuple", loader.construct_sequence)
    try:
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        raise ValueError(getattr(error, "problem", None) or error) from None


def _find(model: Path) -> tuple[Path, bool]:
    """Return the file, and whether Ultimate Vocal Remover has it down as a karaoke model."""
    digest = uvr.hash_of(model)
    entry = uvr.chosen_settings(model, digest) or uvr.listed_settings(model, digest)
    entry = entry if isinstance(entry, dict) else {}
    named = Path(str(entry.get("config_yaml", ""))).name
    candidates = [
        *map(model.with_suffix, _SUFFIXES),
        model.parent / uvr.FOLDER / "mdx_c_configs" / named,
    ]
    beside = [path for path in model.parent.iterdir() if path.suffix.lower() in _SUFFIXES]
    if len(beside) == 1 and not beside[0].with_suffix(model.suffix).exists():
        candidates += beside
    if not (path := next(filter(Path.is_file, candidates), None)):
        raise RtsepError(
            f"The model {model} needs the .yaml file that was published with it. "
            f"Put that beside it, as {model.with_suffix('.yaml').name}."
        )
    return path, entry.get("is_karaoke") is True


def _section(table: dict[str, Any], name: str) -> dict[str, Any]:
    section = table.get(name)
    return section if isinstance(section, dict) else {}


def _outputs(names: list[str], target: str | None) -> tuple[tuple[str | None, ...], bool]:
    """In a list of two, "other" means all but the first: the backing, and not rtsep's Other."""

    def is_the_rest(name: str) -> bool:
        return name in _BACKING or name.startswith("no-") or (name == "other" and len(names) == 2)

    if restored := next((name for name in [*names, target] if name in _RESTORED), None):
        raise RtsepError(
            f"It separates {restored!r}, which has no place in the mixer. "
            "Choose a model for voices or instruments."
        )
    if target and is_the_rest(target):
        stems = [name for name in names if not is_the_rest(name)]
        if len(stems) > 1 or not (stems or target in _BACKING):
            raise RtsepError(f"It is not clear what its stem {target!r} leaves out.")
        return (stems[0] if stems else "vocals",), True
    outputs = tuple(None if is_the_rest(name) else name for name in ([target] if target else names))
    if not any(outputs):
        raise RtsepError("It names no stem under training: instruments.")
    return outputs, False


def _check(path: Path, table: dict[str, Any], *, karaoke: bool) -> RoformerConfig:
    audio, network, training = (_section(table, name) for name in ("audio", "model", "training"))
    if "num_bands" not in network and "freqs_per_bands" not in network:
        raise RtsepError("It is neither a Mel-Band RoFormer nor a BS-RoFormer.")
    listed, target = training.get("instruments"), training.get("target_instrument")
    names = [part_name(name) for name in (listed if isinstance(listed, list) else [])]
    target = part_name(target) if target else None
    if any(name in _LEAD_VOICE for name in names):
        names, karaoke = ["vocals" if name in _LEAD_VOICE else name for name in names], True
        target = "vocals" if target in _LEAD_VOICE else target
    outputs, inverted = _outputs(names, target)
    if len(outputs) != network.get("num_stems", 1):
        raise RtsepError(f"It names {len(outputs)} stems, but num_stems is another number.")
    karaoke = table.get("is_karaoke", karaoke) is True and outputs.count("vocals") == 1
    rate = audio.get("sample_rate") or network.get("sample_rate") or 44100
    rate = check_count("sample_rate", rate, 8000, 192000)
    frames = _section(table, "inference").get("chunk_size") or audio.get("chunk_size")
    frames = check_count("chunk_size", frames, rate // 4, 60 * rate)
    return RoformerConfig(path, rate, frames, outputs, inverted, karaoke)


def read_config(model: Path) -> RoformerConfig:
    """Nothing in the usual file says that it is a karaoke model, but their names all do."""
    path, is_listed_as_karaoke = _find(model)
    karaoke = is_listed_as_karaoke or "karaoke" in f"{model.name} {path.name}".casefold()
    table = uvr.read_table(path, _parse)
    try:
        return _check(path.absolute(), table, karaoke=karaoke)
    except RtsepError as error:
        raise RtsepError(f"Cannot use the model {model} with {path.name}. {error}") from None
