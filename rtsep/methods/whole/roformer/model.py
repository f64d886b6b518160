"""Runs a RoFormer checkpoint on one segment."""

import functools
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.errors import RtsepError
from rtsep.methods.whole.large.devices import best_device, run_where_it_works
from rtsep.methods.whole.large.model import (
    Excerpt,
    Layout,
    Sound,
    fit,
    overlapping_layout,
    require,
    resample,
)
from rtsep.methods.whole.large.parts import StemSplitter, complete, parts_for
from rtsep.methods.whole.roformer.config import RoformerConfig
from rtsep.system.child import first_line

_FIRST_BANDS_MASK = "mask_estimators.0.to_freqs.0.0."


def _read_weights(path: Path) -> dict[str, Any]:
    """A checkpoint is a pickle, which could run code. Only tensors and plain data are let in."""
    import torch
    from pymss_core import unwrap_state_dict

    try:
        checkpoint = torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError:
        raise ValueError("it is damaged, or holds more than weights, which is not safe") from None
    # Training on several GPUs leaves this prefix.
    return {name.removeprefix("module."): t for name, t in unwrap_state_dict(checkpoint).items()}


def _load(path: Path, config: RoformerConfig) -> Any:
    from pymss_core import detect_model_type, get_model_from_config, load_config

    weights, kind = _read_weights(path), detect_model_type(load_config(config.path))
    overrides = {}
    if kind.startswith("mel_band"):
        # Two versions of this network count the mask's depth differently. The weights tell which.
        layers = [n for n in weights if n.startswith(_FIRST_BANDS_MASK) and n.endswith(".weight")]
        overrides["mlp_hidden_layers"] = len(layers) - 1
    network, _ = get_model_from_config(kind, config.path, overrides)
    try:
        network.load_state_dict(weights, assign=True)
    except RuntimeError:
        raise ValueError(f"its weights do not fit the network in {config.path.name}") from None
    return network.float().eval()


class RoformerNetwork:
    """It starts on the given device, and moves to the processor for good if that fails."""

    def __init__(self, path: Path, config: RoformerConfig, device: str) -> None:
        try:
            self._network, self._device = _load(path, config), device
        except Exception as error:  # A damaged file can raise anything.
            raise RtsepError(
                f"Cannot load the model {path}: {first_line(error)}. "
                "Replace its files, or choose another model."
            ) from None

    def _run(self, mix: Sound, device: str) -> Sound:
        import torch

        channels = torch.from_numpy(np.ascontiguousarray(mix.T)).to(device)
        self._network.to(device)
        with torch.inference_mode():  # A network for one channel hears the two as a batch.
            given = self._network(channels[None] if self._network.stereo else channels[:, None])
        if not self._network.stereo:
            given = given.reshape(2, -1, given.shape[-1]).transpose(0, 1)
        stems = given.reshape(-1, 2, given.shape[-1]).cpu().numpy()
        return np.stack([fit(stem.T, len(mix)) for stem in stems])

    def run(self, mix: Sound) -> Sound:
        """Return (output, frame, 2)."""
        stems, self._device = run_where_it_works(functools.partial(self._run, mix), self._device)
        return stems


@functools.lru_cache(1)
def _network(model: "Roformer", gpu: bool) -> RoformerNetwork:
    return RoformerNetwork(model.path, model.config, best_device() if gpu else "cpu")


@dataclass(frozen=True)
class Roformer:
    """A `LargeModel`."""

    path: Path
    config: RoformerConfig
    identity: str
    split_stems: StemSplitter

    @property
    def parts(self) -> tuple[str, ...]:
        return parts_for(filter(None, self.config.outputs), karaoke=self.config.karaoke)

    def check(self) -> None:
        for package in ("torch", "pymss_core"):
            require(package, "A RoFormer model", "studio")

    def fetch(self) -> None:
        """It is a file of the person's own."""

    def load(self, frames: int, sample_rate: int, gpu: bool) -> Layout:
        _network(self, gpu)
        length = self.config.segment_frames * sample_rate // self.config.sample_rate
        return overlapping_layout(frames, length)

    def separate(self, excerpt: Excerpt, gpu: bool) -> Sound:
        config, (sound, _, rate, _) = self.config, excerpt
        heard = resample(sound, rate, config.sample_rate, config.segment_frames)
        outputs = _network(self, gpu).run(heard)
        given = {
            name: resample(
                heard - output if config.inverted else output, config.sample_rate, rate, len(sound)
            )
            for name, output in zip(config.outputs, outputs, strict=True)
            if name
        }
        return complete(given, excerpt, self.parts, self.split_stems)
