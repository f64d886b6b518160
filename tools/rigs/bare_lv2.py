"""The least that hosts an exported LV2 plugin, so that each call can be timed or watched."""

import ctypes
import re
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_uint32, c_void_p
from pathlib import Path
from typing import Self

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.plugins.formats.binaries import structure

_Descriptor = structure(
    uri=c_char_p,
    instantiate=CFUNCTYPE(c_void_p, c_void_p, c_double, c_char_p, c_void_p),
    connect_port=CFUNCTYPE(None, c_void_p, c_uint32, c_void_p),
    activate=CFUNCTYPE(None, c_void_p),
    run=CFUNCTYPE(None, c_void_p, c_uint32),
    deactivate=c_void_p,
    cleanup=CFUNCTYPE(None, c_void_p),
)


class BareLv2:
    """`index` is the plugin's place in its binary. Controls are items, by their symbols."""

    def __init__(self, binary: Path, rate: float, index: int = 0) -> None:
        describe = ctypes.CDLL(str(binary)).lv2_descriptor
        describe.restype = POINTER(_Descriptor)
        self.descriptor = describe(index).contents
        self.handle = self.descriptor.instantiate(ctypes.byref(self.descriptor), rate, b"", None)
        if not self.handle:
            raise ValueError("The plugin refused to start.")
        text = binary.with_suffix(".ttl").read_text("utf-8")
        text = text.split(f"\n<{self.descriptor.uri.decode()}>\n")[1].split(" .\n")[0]
        ports = text.split("lv2:port [")[1:]
        self._symbols = [re.findall(r'lv2:symbol "(\w+)"', port)[0] for port in ports]
        self._audio_ports = [n for n, port in enumerate(ports) if "AudioPort" in port]
        defaults = [re.findall(r"lv2:default (\S+)", port) or [0] for port in ports]
        self._controls = np.array(defaults, np.float32).ravel()
        for port in set(range(len(ports))) - set(self._audio_ports):
            self.descriptor.connect_port(self.handle, port, self._controls[port:].ctypes.data)
        self.activate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.descriptor.cleanup(self.handle)

    def __getitem__(self, symbol: str) -> float:
        return float(self._controls[self._symbols.index(symbol)])

    def __setitem__(self, symbol: str, value: float) -> None:
        self._controls[self._symbols.index(symbol)] = value

    def activate(self) -> None:
        self.descriptor.activate(self.handle)

    def connect(self, frames: int) -> Audio:
        """Return a row for each audio port: two inputs, and then the outputs."""
        self._rows = np.zeros((len(self._audio_ports), frames), np.float32)
        for port, row in zip(self._audio_ports, self._rows, strict=True):
            self.descriptor.connect_port(self.handle, port, row.ctypes.data)
        return self._rows

    def process(self, stereo: Audio, block_frames: int = 333) -> Audio:
        """Return every output, side by side."""
        rows, blocks = self.connect(block_frames), []
        for start in range(0, len(stereo), block_frames):
            block = stereo[start : start + block_frames]
            rows[:2, : len(block)] = block.T
            self.descriptor.run(self.handle, len(block))
            blocks.append(rows[2:, : len(block)].T.copy())
        return np.concatenate(blocks)
