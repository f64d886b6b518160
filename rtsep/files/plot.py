"""The picture behind `--plot`: the frequency-azimuth plane, and each source's pan over time."""

import threading
import warnings
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from rtsep.engine import snapshots
from rtsep.engine.processor import Processor
from rtsep.engine.rendering import Summary
from rtsep.files.colours import COLOURS
from rtsep.files.writing import replacing
from rtsep.locate.plane import HZ_EDGES, PAN_EDGES, plane_of
from rtsep.locate.scene import RESIDUAL, SLOTS
from rtsep.system.text import printable

_MOST_POINTS = 2000
_BACKGROUND, _INK = "#14161b", "#d8dbe2"
_RANGE_DB = 42
_DRAWING = threading.Lock()  # matplotlib's fonts are shared among threads.


class Plot:
    """Samples a processor as a recording goes through, ever more thinly, so its memory is fixed."""

    def __init__(self, processor: Processor) -> None:
        self._processor, self._calls, self._stride = processor, 0, 1
        self._plane = np.zeros((SLOTS, len(HZ_EDGES) - 1, len(PAN_EDGES) - 1))
        self._seconds: list[float] = []
        self._tables: list[np.ndarray] = []

    def sample(self, frame: int) -> None:
        self._calls += 1
        if self._calls % self._stride:
            return
        slots, parts = self._processor.spectra()
        power = np.square(parts).sum(axis=1) + np.float32(1e-30)
        self._plane[slots] += self._stride * plane_of(
            parts.sum(axis=0), power / power.sum(axis=0), self._processor.framing.bin_hz
        )
        self._seconds.append(frame / self._processor.sample_rate)
        self._tables.append(self._processor.snapshot())
        if len(self._tables) == _MOST_POINTS:
            self._seconds, self._tables, self._stride = (
                self._seconds[::2],
                self._tables[::2],
                2 * self._stride,
            )

    def _image(self) -> np.ndarray:
        plane = (
            self._plane * (HZ_EDGES[1:, None] / 1000) ** 0.8
        )  # Tilted, as music falls with frequency.
        power = plane.sum(axis=0) + 1e-30
        hue = np.tensordot(plane / power, [to_rgb(colour) for colour in COLOURS], (0, 0))
        glow = (
            np.clip(
                1 + 10 * np.log10(power / (np.quantile(power, 0.998) + 1e-20)) / _RANGE_DB, 0, 1
            )[..., None]
            ** 1.6
        )
        return np.asarray(np.clip(glow * hue + (1 - glow) * np.array(to_rgb(_BACKGROUND)), 0, 1))

    def save(self, path: Path, title: str, sources: list[Summary]) -> None:
        with _DRAWING, replacing(path) as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
            self._draw(title, sources).savefig(file, format="png")

    def _draw(self, title: str, sources: list[Summary]) -> Figure:
        figure = Figure(figsize=(12, 5.2), dpi=110, facecolor=_BACKGROUND, layout="constrained")
        figure.suptitle(printable(title), color=_INK, parse_math=False)
        plane, tracks = figure.subplots(1, 2)
        plane.pcolormesh(PAN_EDGES, HZ_EDGES, self._image())
        plane.set(yscale="log", ylabel="Frequency, Hz", title="Frequency-azimuth plane")
        plane.set_yticks(
            [50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4],
            ["50", "100", "200", "500", "1k", "2k", "5k", "10k"],
        )
        plane.minorticks_off()
        tables = np.reshape(self._tables, (-1, *self._processor.snapshot().shape))
        loudest = tables[..., snapshots.POWER].max(initial=1e-12)
        for source in sources:
            rows, colour = tables[:, source.slot], COLOURS[source.slot]
            if source.slot != RESIDUAL:
                sizes = 60 * rows[:, snapshots.AWAKE] * (rows[:, snapshots.POWER] / loudest) ** 0.4
                tracks.scatter(
                    rows[:, snapshots.ANGLE] * 4 / np.pi - 1,
                    self._seconds,
                    sizes,
                    colour,
                    linewidths=0,
                )
            tracks.plot([], [], "o", color=colour, label=printable(source.name).replace("$", r"\$"))
        tracks.set(ylabel="Time, s", title="Tracks (size shows level)")
        tracks.invert_yaxis()
        figure.legend(loc="outside right center", frameon=False, labelcolor=_INK)
        for axes in (plane, tracks):
            axes.set(xlim=(-1.03, 1.03), xlabel="Pan")
            axes.set_xticks([-1, -0.5, 0, 0.5, 1], ["left", "-0.5", "centre", "0.5", "right"])
        if (
            split := self._processor.plan.split
        ) and split.draw:  # A method's own picture says more.
            plane.remove()
            tracks.remove()
            split.draw(figure.add_subplot(), list(COLOURS[: len(split.parts)]))
        for axes in figure.axes:
            axes.set_facecolor(_BACKGROUND)
            axes.tick_params(colors=_INK)
            axes.spines[:].set_color("#444955")
            for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
                text.set_color(_INK)
        return figure
