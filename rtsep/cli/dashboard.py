"""Draws a running stream in the terminal."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtsep.cli.console import pan_label, printable
from rtsep.cli.panel import Panel
from rtsep.locate.scene import RESIDUAL
from rtsep.session.colours import COLOURS

_PAN_CELLS, _METER_CELLS, _METER_RANGE_DB = 17, 14, 60


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"


def _heading(panel: Panel) -> Text:
    stream, feeder = panel.stream, panel.stream.feeder
    text = Text(no_wrap=True, overflow="ellipsis")
    if feeder and feeder.file:
        length = f" / {_clock(feeder.file.seconds)}" if feeder.file.seconds else ""
        text.append(
            f"{'Paused ' if stream.desk.paused else 'Playing'} {_clock(feeder.seconds)}{length}  ",
            "bold",
        )
        text.append(printable(feeder.file.path.name))
    else:
        text.append("Live  ", "bold").append(printable(f"{stream.input} -> {stream.output}"))
    return text


def _strips(panel: Panel) -> Table:
    table, strips = (
        Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="dim"),
        panel.strips(),
    )
    for heading, width in (
        ("", 4),
        ("source", 10),
        ("pan", _PAN_CELLS + 5),
        ("level", _METER_CELLS + 5),
        ("note", 4),
        ("gain", 7),
        ("", 7),
    ):
        table.add_column(heading, width=width, no_wrap=True)
    soloed = any(source.solo for source in strips.values())
    selected = panel.selected if panel.selected in strips else next(iter(strips))
    for slot, source in strips.items():
        heard = panel.stream.processor.bypass or not (
            source.mute or not source.gain or (soloed and not source.solo)
        )
        colour, level = COLOURS[slot] if heard else "dim", source.level_db
        cell = round((source.pan + 1) / 2 * (_PAN_CELLS - 1))
        lit = round(_METER_CELLS * min(1, max(0, 1 + level / _METER_RANGE_DB)))
        table.add_row(
            f"{'>' if slot == selected else ' '} {0 if slot == RESIDUAL else slot + 1}",
            Text(printable(source.name), colour),
            Text.assemble(
                ("-" * cell, "dim"),
                ("O", f"bold {colour}"),
                ("-" * (_PAN_CELLS - 1 - cell), "dim"),
                f" {pan_label(source.pan)}",
            ),
            Text.assemble(
                ("|" * lit, colour),
                ("." * (_METER_CELLS - lit), "dim"),
                f" {level:.0f}" if level > -99 else "",
            ),
            source.note or "",
            f"{source.gain_db:+.0f} dB" if source.gain else "off",
            Text.assemble(("M " * source.mute, "bold red"), ("SOLO" * source.solo, "bold yellow")),
        )
    return table


def states(panel: Panel) -> list[str]:
    """Everything that changes the sound as a whole."""
    stream, feeder, shown = panel.stream, panel.stream.feeder, []
    if panel.vocals:
        shown.append(f"Voice: {panel.voice_state}")
    if feeder:
        shown.append(f"Key: {feeder.semitones:+g}")
    if feeder and feeder.file:
        shown.append(f"Tempo: {feeder.tempo:.0%}")
    if microphone := stream.microphone:
        shown.append("Mic: off" if microphone.mute else f"Mic: {microphone.gain_db:+.0f} dB")
    for strip in [*panel.strips().values(), stream.processor.master, stream.microphone]:
        if strip and strip.effects:
            chain = " > ".join(effect.plugin for effect in strip.effects)
            shown.append(printable(f"{strip.name}: {chain}"))
    return shown + ["BYPASS"] * stream.processor.bypass


def figures(panel: Panel) -> str:
    stream = panel.stream
    return (
        f"{stream.processor.settings.method}, {stream.sample_rate} Hz, "
        f"latency {1000 * stream.latency_seconds:.1f} ms "
        f"(ours {1000 * stream.processing_seconds:.1f}), "
        f"load {stream.load:.0%}, dropouts {stream.desk.dropouts}"
    )


def _help(panel: Panel) -> str:
    stream, feeder = panel.stream, panel.stream.feeder
    keys = ["0-9 select", "m mute", "s solo", "-/+ gain", "[/] pan", "r reset", "b bypass"]
    keys += (
        ["v voice"] * bool(panel.vocals)
        + ["k/K key"] * bool(feeder)
        + [",/. mic"] * (stream.desk.microphone >= 0)
    )
    keys += ["t/T tempo", "space pause", "left/right seek", "n next"] * bool(feeder and feeder.file)
    keys += ["x stems" if stream.processor.by_position else "x spatial", "q quit"]
    return "  ".join(key.replace(" ", ":") for key in keys)


def draw(panel: Panel) -> RenderableType:
    stream = panel.stream
    flags = Text("   ".join(states(panel)), "bold")
    if stream.recorder:
        flags.append(
            f"{'   ' * bool(flags)}REC {_clock(stream.recorder.frames / stream.sample_rate)}",
            "bold red",
        )
    if stream.desk.limiter.reduction > 0.01:
        flags.append(f"{'   ' * bool(flags)}LIMITING", "bold yellow")
    advice = Text(printable(panel.advice), "yellow")
    return Group(
        _heading(panel),
        Text(figures(panel)),
        flags,
        _strips(panel),
        advice,
        Text(_help(panel), "dim"),
    )
