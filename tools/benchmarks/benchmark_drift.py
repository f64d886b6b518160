"""Monitors one PortAudio device on another, whose clocks differ, and looks for clicks.

    python -m tools benchmark_drift [--minutes 10] [--ppm 200] [--buffer 1024]

Each device is a PulseAudio server of its own, reached through ALSA. libfaketime makes the input's
clock run fast or slow. The input plays a tone, so a click breaks the recording's curve, and a
change of delay moves its phase. A server's own rounding of time adds some 100 ppm to `--ppm`, so
the difference between the clocks is measured too.
"""

import argparse
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

from tools.rigs.servers import RATE, Pulse

TONE_HZ = 100
_SETTLING_SECONDS, _STEP_FRAMES = 5, RATE // 10
_CLICK = 0.002  # Of the tone's peak.


class DriftingTone(Pulse):
    def __init__(self, ppm: float) -> None:
        super().__init__()
        if not (library := next(Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"), None)):
            raise SystemExit("This needs libfaketime: sudo apt install faketime")
        self._private |= {"LD_PRELOAD": str(library), "FAKETIME": f"+0 x{1 + ppm / 1e6}"}

    def start(self) -> None:
        super().start()
        self.pactl("load-module", "module-sine", f"sink=room frequency={TONE_HZ}")


def measure_rate(server: Pulse, sink: str, seconds: float) -> float:
    """The frames that a sink plays in a second of the real clock."""
    line = ["parec", "-d", f"{sink}.monitor", "--format=s16le", "--channels=1", f"--rate={RATE}"]
    time.sleep(_SETTLING_SECONDS)
    with subprocess.Popen(
        [*line, "--latency-msec=100"], env=server.environment, stdout=subprocess.PIPE
    ) as recorder:
        assert recorder.stdout
        times = []
        for _ in range(int(seconds * RATE) // _STEP_FRAMES):
            recorder.stdout.read(2 * _STEP_FRAMES)
            times.append(time.monotonic())
        recorder.kill()
    return float(_STEP_FRAMES / np.polyfit(np.arange(len(times)), times, 1)[0])


def judge(path: Path, ppm: float) -> dict[str, object]:
    tone = soundfile.read(path, start=_SETTLING_SECONDS * RATE, dtype="float32")[0][:-RATE, 0]
    turn = 2 * np.pi * TONE_HZ / RATE
    surprise = np.abs(tone[2:] - np.float32(2 * np.cos(turn)) * tone[1:-1] + tone[:-2])
    steps = tone[: len(tone) // _STEP_FRAMES * _STEP_FRAMES].reshape(-1, _STEP_FRAMES)
    phasors = steps @ np.exp(-1j * turn * np.arange(_STEP_FRAMES)).astype(np.complex64)
    peak = float(np.median(np.abs(phasors))) * 2 / _STEP_FRAMES
    if peak < 0.01:
        raise SystemExit("The tone did not come through.")
    # A break is faded over some milliseconds, so it shows in the level more than in the curve.
    cycles = np.abs(steps.reshape(-1, RATE // TONE_HZ)).max(axis=1)
    broken = {*np.flatnonzero(surprise > _CLICK * peak) // RATE}
    broken |= {*np.flatnonzero(np.abs(cycles / peak - 1) > 0.01) // TONE_HZ}
    seconds = np.arange(len(steps)) * _STEP_FRAMES / RATE
    ahead = np.unwrap(np.angle(phasors)) / (2 * np.pi * TONE_HZ)
    delay_ms, half = 1000 * (seconds * ppm / 1e6 - ahead), len(steps) // 2
    return {
        "minutes": round(len(tone) / RATE / 60, 1),
        "clocks_differ_ppm": round(ppm, 1),
        "followed_ppm": round(1e6 * np.polyfit(seconds[half:], ahead[half:], 1)[0], 1),
        "seconds_with_clicks": sorted(map(int, broken)),
        "delay_range_ms": round(float(np.ptp(delay_ms)), 2),
        "in_the_second_half_ms": round(float(np.ptp(delay_ms[half:])), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--ppm", type=float, default=200)
    parser.add_argument("--buffer", type=int, default=1024, help="in frames")
    args = parser.parse_args()
    with Pulse() as output, DriftingTone(args.ppm) as tone:
        (output.folder / "alsa").mkdir()
        (output.folder / "alsa/asoundrc").write_text(
            "\n".join(
                f'pcm.{name} {{ type pulse server "{server.environment["PULSE_SERVER"]}" '
                f'hint.description "{name}" }}'
                for name, server in (("card", output), ("tone", tone))
            )
        )
        take, seconds = output.folder / "take.wav", 60 * args.minutes + _SETTLING_SECONDS + 1
        command = [sys.executable, "-m", "rtsep", "live", "--method", "centre", "--json"]
        command += ["--input", "tone (ALSA)", "--output", "card (ALSA)", f"--sample-rate={RATE}"]
        command += [f"--buffer={args.buffer}", f"--record={take}", f"--seconds={seconds}"]
        environment = output.environment | {"XDG_CONFIG_HOME": str(output.folder)}
        with ThreadPoolExecutor() as threads:
            given = threads.submit(measure_rate, tone, "room", 60 * args.minutes)
            played = threads.submit(measure_rate, output, "speakers", 60 * args.minutes)
            (report,) = json.loads(subprocess.check_output(command, env=environment))
        ppm = 1e6 * (given.result() / played.result() - 1)
        print(json.dumps(judge(take, ppm) | {"dropouts": report["dropouts"]}))


if __name__ == "__main__":
    main()
