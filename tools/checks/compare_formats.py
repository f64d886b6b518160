"""Run plugins that come as LV2, CLAP and VST3 at equal settings, and compare their sound.

    python -m tools compare_formats [TITLE...]

With no title, it takes every plugin that has all three builds. Each control is moved at random,
from a fixed seed. The figure is the difference from the LV2 build, in dB of that build's output.
The status is 1 if any is above -60.
"""

import sys

import numpy as np
from numpy.typing import NDArray

from rtsep.dsp.native import as_python
from rtsep.plugins.catalogue import describe, list_plugins
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect, PluginInfo

RATE, BLOCK, SECONDS, SETTLE_SECONDS = 48000, 256, 1, 0.5
MOST_DB = -60


def _settings(info: PluginInfo) -> dict[str, float]:
    """By label, as each format names them in its own way. They stay near their defaults."""
    generator, values = np.random.default_rng(1), {}
    for p in info.parameters:
        value = p.default + 0.3 * (generator.uniform(p.low, p.high) - p.default)
        values[p.label] = value if p.kind == "number" else round(value)
    return values


def _render(info: PluginInfo, by_label: dict[str, float]) -> NDArray[np.float32]:
    values = {p.name: by_label[p.label] for p in info.parameters if p.label in by_label}
    rack = Rack(RATE, 0, BLOCK, live=False)
    rack.set_effects(0, [Effect(info.id, values)])
    shape = round((SETTLE_SECONDS + SECONDS) * RATE / BLOCK), BLOCK, 2
    blocks = np.random.default_rng(0).uniform(-0.5, 0.5, shape).astype(np.float32)
    blocks[: round(SETTLE_SECONDS * RATE / BLOCK)] = 0
    for block in blocks if rack.state.function else ():
        as_python(rack.state.function, 3)(rack.state.address, block.ctypes.data, BLOCK)
    if fault := rack.faults(0)[0]:
        raise SystemExit(fault)
    return blocks


def disagreements_db(title: str) -> dict[str, float]:
    lv2 = next(i for i in list_plugins() if (i.format, i.title) == ("LV2", title))
    values = _settings(lv2)
    wanted = _render(lv2, values).astype(float)
    errors = {k: _render(describe(f"{k}:{title}"), values) - wanted for k in ("clap", "vst3")}
    return {k: 10 * np.log10(np.sum(e**2) / np.sum(wanted**2) + 1e-20) for k, e in errors.items()}


def main() -> int:
    builds = {(info.format, info.title) for info in list_plugins()}
    titles = sys.argv[1:] or sorted(
        title for _, title in builds if all((f, title) in builds for f in ("LV2", "CLAP", "VST3"))
    )
    worst = -np.inf
    print(f"{'':20}{'CLAP':>8}{'VST3':>8}")
    for title in dict.fromkeys(titles):
        found = disagreements_db(title).values()
        print(f"{title:20}" + "".join(f"{db:8.1f}" for db in found), flush=True)
        worst = max(worst, *found)
    return int(worst > MOST_DB)


if __name__ == "__main__":
    sys.exit(main())
