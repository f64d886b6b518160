"""What is said of a saved recording: `report.json`, and the output of `--json`."""

from typing import Any

from rtsep.engine.rendering import Rendering
from rtsep.files.reading import AudioFile

REPORT_NAME, REPORT_VERSION = "report.json", 1
Report = dict[str, Any]


def make_report(file: AudioFile, rendering: Rendering, gain: float, notes: list[str]) -> Report:
    *sources, residual = rendering.summaries()
    return {
        "version": REPORT_VERSION,
        "input": str(file.path),
        "sample_rate": file.sample_rate,
        "frames": rendering.frames,
        "method": rendering.plan.settings.method,
        "latency": rendering.plan.settings.latency,
        "sources": [
            {
                "name": source.name,
                "pan": round(source.pan, 3),
                "delay_frames": round(source.delay_frames, 2),
                "level_db": round(source.level_db, 1),
            }
            for source in sources
        ],
        "residual_level_db": round(residual.level_db, 1),
        "gain": gain,
        "notes": [*file.notes, *rendering.notes(), *notes],
    }
