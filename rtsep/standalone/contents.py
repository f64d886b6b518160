"""All that one plugin holds: an image for each rate and choice, the kernels, and C that lists them.

The C is only data, in the shapes that `shell/plugin.h` declares.
"""

import itertools
import json
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rtsep import __version__
from rtsep.dsp.kernel import find_c_function
from rtsep.dsp.state import fields_of
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.standalone import hosted
from rtsep.standalone.images import Image, Pool
from rtsep.standalone.objects import ExportedKernel
from rtsep.standalone.products import HostParameter, Product

RATES = (44100, 48000, 88200, 96000, 176400, 192000)
POOL_NAME = "pool.bin"

_SCALES = {"decibels": hosted.DECIBELS, "pan": hosted.PAN, "hertz": hosted.HERTZ}


def parameter_id(parameter: HostParameter) -> int:
    """VST3 keeps the upper half of the ids for hosts."""
    return zlib.crc32(parameter.symbol.encode()) & 0x7FFFFFFF


def _braces(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _array(kind: str, items: Sequence[object]) -> str:
    return f"({kind}[]){_braces(items)}" if items else "0"


def _texts(texts: Iterable[str]) -> str:
    return _array("const char *const", [json.dumps(text) for text in texts])


class Contents:
    def __init__(self, product: Product, rates: Sequence[int] = RATES) -> None:
        self._product, self._rates = product, rates
        self._choices = [parameter for parameter in product.parameters if parameter.choices]
        self._pool = Pool()
        self._kernels: dict[int, ExportedKernel] = {}  # By address.
        symbols = [parameter.symbol for parameter in self._choices]
        self._images = [
            self._add_image(rate, dict(zip(symbols, chosen, strict=True)))
            for rate in rates
            for chosen in itertools.product(*(parameter.choices for parameter in self._choices))
        ]

    @property
    def pool(self) -> bytes:
        return bytes(self._pool.content)

    @property
    def kernels(self) -> list[ExportedKernel]:
        return list(self._kernels.values())

    def _add_table(self, rows: Sequence[tuple[int, ...]]) -> str:
        return _braces([self._pool.add(np.array(rows, "<u4").tobytes()), len(rows)])

    def _number_of(self, address: int) -> int:
        if address not in self._kernels:
            self._kernels[address] = ExportedKernel(find_c_function(address))
        return list(self._kernels).index(address)

    def _add_image(self, rate: int, chosen: Mapping[str, str]) -> str:
        """Return its `Image`, in C."""
        product = self._product
        plan = Plan(product.make_settings(chosen))
        processor = Processor(rate, plan, with_pitch=False, live=True)
        processor.core.regions.depth[:] = 0  # A region is off until its switch turns it on.
        state = hosted.make_hosted(
            processor,
            [
                parameter.cell(processor) if parameter.cell else 0
                for parameter in product.parameters
            ],
            [_SCALES.get(parameter.kind, hosted.PLAIN) for parameter in product.parameters],
            product.output_slots(processor),
        )
        image = Image(state, self._pool)
        calls = [(offset, self._number_of(address)) for offset, address in image.calls]
        process = next(field.address for field in fields_of(state) if field.name == "process")
        addresses = state.address, process, state.values.ctypes.data, state.channels.ctypes.data
        return _braces(
            [
                image.size_bytes,
                processor.latency_frames,
                self._add_table(image.runs),
                self._add_table(image.pointers),
                self._add_table(calls),
                *map(image.offset_of, addresses),
            ]
        )

    def _describe(self, parameter: HostParameter) -> str:
        stride = 0
        if parameter in self._choices:
            later = self._choices[self._choices.index(parameter) + 1 :]
            stride = math.prod(len(other.choices) for other in later)
        return _braces(
            [
                parameter_id(parameter),
                json.dumps(parameter.title),
                json.dumps(parameter.unit),
                "NUMBER" if parameter.kind == "pan" else parameter.kind.upper(),
                self._product.groups.index(parameter.group),
                *(parameter.low, parameter.high, parameter.initial),
                _texts(parameter.labels),
                stride,
            ]
        )

    def source(self, processors: Sequence[str]) -> str:
        """It expects the pool beside it, under `POOL_NAME`."""
        product = self._product
        symbols = [[kernel.symbol(name) for kernel in self.kernels] for name in processors]
        fields = {
            "title": json.dumps(product.title),
            "version": json.dumps(__version__),
            "class_id": _braces(f"0x{product.class_id[at : at + 8]}" for at in range(0, 32, 8)),
            "parameter_count": len(product.parameters),
            "group_count": len(product.groups),
            "output_count": len(product.outputs),
            "rate_count": len(self._rates),
            "images_per_rate": len(self._images) // len(self._rates),
            "processor_count": len(processors),
            "fade_frames": hosted.FADE_FRAMES,
            "parameters": _array("const Parameter", [*map(self._describe, product.parameters)]),
            "groups": _texts(product.groups),
            "outputs": _texts(name.title() for name in product.outputs),
            "rates": _array("const int", self._rates),
            "images": _array("const Image", self._images),
            "functions": _array(
                "Function *const *const", [_array("Function *const", row) for row in symbols]
            ),
            "pool": "pool",
        }
        lines = [
            '#include "plugin.h"',
            f"static_assert({len(product.parameters)} <= MOST_PARAMETERS);",
            f"static_assert({len(product.outputs)} <= MOST_OUTPUTS);",
            f"Function {', '.join(itertools.chain(*symbols))};",
            f'alignas(8) static const unsigned char pool[] = {{\n#embed "{POOL_NAME}"\n}};',
            "const Product product = {",
            *(f"    .{name} = {value}," for name, value in fields.items()),
            "};\n",
        ]
        return "\n".join(lines)
