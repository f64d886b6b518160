"""Draws a session in the terminal, or describes it for a log."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtsep import Session, Status, Topic
from rtsep.cli.keys import rows_of
from rtsep.session.steps import voice_gain
from rtsep.system.text import clock, pan_label, printable

_PAN_CELLS, _METER_CELLS, _METER_RANGE_DB = 17, 14, 60
_COLUMNS = ("", "source", "pan", "level", "note", "gain", "")
_WIDTHS = (4, 10, _PAN_CELLS + 5, _METER_CELLS + 5, 4, 7, 7)
_SAID_ALREADY = (Topic.OPENING, Topic.FILE, Topic.SPLIT)


def _heading(session: Session, status: Status) -> Text:
    text = Text(no_wrap=True, overflow="ellipsis")
    if not session.song:
        return text.append("Live  ", "bold").append(printable(f"{status.input} -> {status.output}"))
    length = f" / {clock(session.outline.seconds)}" if session.outline.seconds else ""
    place = f"{'Playing' if session.playing else 'Paused '} {clock(session.seconds)}{length}  "
    return text.append(place, "bold").append(printable(session.song.path.name))


def _strips(session: Session, selected: int) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="dim")
    for heading, width in zip(_COLUMNS, _WIDTHS, strict=True):
        table.add_column(heading, width=width, no_wrap=True)
    for key, channel in rows_of(session).items():
        colour, level = channel.colour if channel.loudness else "dim", channel.level_db
        cell = round((channel.heard_pan + 1) / 2 * (_PAN_CELLS - 1))
        lit = round(_METER_CELLS * min(1, max(0, 1 + level / _METER_RANGE_DB)))
        table.add_row(
            f"{'>' if key == selected else ' '} {channel.badge}",
            Text(printable(channel.name), colour),
            Text.assemble(
                ("-" * cell, "dim"),
                ("O", f"bold {colour}"),
                ("-" * (_PAN_CELLS - 1 - cell), "dim"),
                f" {pan_label(channel.heard_pan)}",
            ),
            Text.assemble(
                ("|" * lit, colour),
                ("." * (_METER_CELLS - lit), "dim"),
                f" {level:.0f}" if level > -99 else "",
            ),
            channel.note or "",
            f"{channel.gain_db:+.0f} dB" if channel.gain else "off",
            Text.assemble(
                ("M " if channel.mute else "", "bold red"),
                ("SOLO" if channel.solo else "", "bold yellow"),
            ),
        )
    return table


def _states(session: Session) -> list[str]:
    """Everything that changes the sound as a whole."""
    shown, status = [], session.status
    if vocals := session.get("vocals"):
        gain = voice_gain(vocals) if vocals.loudness else 0
        if session.bypass:
            gain = 1
        shown.append(f"Voice: {'full' if gain >= 1 else f'guide ({gain:.0%})' if gain else 'off'}")
    if progress := session.studio_progress:
        shown.append(f"Studio: {'on' if progress.heard else 'waiting'}")
    if status and status.transposes:
        shown.append(f"Key: {session.semitones:+g}")
    if session.song:
        shown.append(f"Tempo: {session.tempo:.0%}")
    if session.click:
        bpm = session.bpm
        shown.append(f"Click: {round(bpm, 1):g} BPM" if bpm else "Click: no beat")
    if microphone := session.get("microphone"):
        shown.append("Mic: off" if microphone.mute else f"Mic: {microphone.gain_db:+.0f} dB")
    if session.singing.singer:
        shown.append(printable(f"Singer: {session.singing.singer}"))
    if session.programme.folders and (turns := session.programme.turns):
        shown.append(printable(f"Next: {turns[0].singer}, {turns[0].title}"))
    for channel in session.channels.values():
        if chain := " > ".join(effect.plugin for effect in channel.effects):
            shown.append(printable(f"{channel.name}: {chain}"))
    return [*shown, "BYPASS"] if session.bypass else shown


def _advice(session: Session) -> str:
    return " ".join(
        f"{notice.text} Press x for stems." if notice.topic is Topic.POOR_SPLIT else notice.text
        for notice in session.notices
        if notice.topic not in _SAID_ALREADY
    )


def _figures(status: Status) -> str:
    return (
        f"{status.method}, {status.sample_rate} Hz, "
        f"latency {1000 * status.latency_seconds:.1f} ms "
        f"(ours {1000 * status.processing_seconds:.1f}), "
        f"buffer {status.buffer_frames}, load {status.load:.0%}, dropouts {status.dropouts}"
    )


def _help(session: Session, status: Status) -> str:
    keys = [
        "0-9 select",
        "m mute",
        "s solo",
        "-/+ gain",
        "[/] pan",
        "r reset",
        "u undo",
        "b bypass",
    ]
    if session.get("vocals"):
        keys.append("v voice")
    if status.transposes:
        keys.append("k/K key")
    if session.get("microphone"):
        keys.append(",/. mic")
    if session.song:
        keys += ["t/T tempo", "space pause", "left/right seek", "n next"]
    if not session.karaoke and (session.song or session.bpm):
        keys.append("c click")
    if not session.karaoke:
        keys.append("x stems" if status.by_position else "x spatial")
    return "  ".join(key.replace(" ", ":") for key in [*keys, "q quit"])


def _silence(session: Session) -> str:
    """Why no device is open."""
    if session.playing:
        return next((task.remark for task in session.tasks if task.remark), "Starting the sound.")
    if session.programme.folders and not (session.song or session.queue):
        return "Waiting for a guest to choose a song."
    return "Stopped."


def describe(session: Session) -> str:
    """One line, which changes only when something happens."""
    if not session.status:
        return printable(f"{_silence(session)} {_advice(session)}".strip())
    names = ", ".join(c.name for c in list(rows_of(session).values())[:-1]) or "none yet"
    return ". ".join([f"Sources: {names}", *_states(session), _advice(session)]).rstrip(" ")


def summary(session: Session) -> str:
    sources = list(rows_of(session).values())[:-1]
    places = [f"{c.name} at {pan_label(c.heard_pan)}, {c.level_db:.0f} dB" for c in sources]
    return "; ".join([*places, _figures(status)]) if (status := session.status) else "Stopped."


def draw(session: Session, selected: int) -> RenderableType:
    if not (status := session.status):
        return Text(describe(session), "dim")
    flags = [Text(state, "bold") for state in _states(session)]
    if (progress := session.studio_progress) and progress.share < 1:
        flags.append(Text(f"{progress.share:.0%} in studio quality", "dim"))
    flags += [
        Text(f"{t.title}: {t.share:.0%}", "dim") for t in session.tasks if t.remark and t.share
    ]
    if (interlude := session.interlude) and interlude.seconds_left is not None:
        flags.append(Text(f"Starts in {interlude.seconds_left:.0f} s", "bold green"))
    if status.recorded_seconds is not None:
        flags.append(Text(f"REC {clock(status.recorded_seconds)}", "bold red"))
    if status.limiting:
        flags.append(Text("LIMITING", "bold yellow"))
    return Group(
        _heading(session, status),
        Text(_figures(status)),
        Text("   ").join(flags),
        _strips(session, selected),
        Text(printable(_advice(session)), "yellow"),
        Text(_help(session, status), "dim"),
    )
