"""The command line's grammar. It imports nothing heavy, so that `--help` is instant."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from rtsep import __version__
from rtsep.errors import RtsepError
from rtsep.methods.registry import LATENCIES, METHODS, VARIANTS, VOCAL_METHODS
from rtsep.music.keys import is_key

_EXAMPLES = """examples:
  rtsep song.mp3                              open it in the desktop app
  rtsep demo                                  hear and see what it does
  rtsep karaoke song.mp3                      play a song without its voice
  rtsep separate song.flac -o stems --plot    save each source
  rtsep remix band.wav -o out.wav --mute left --gain centre=+3
  rtsep live --input "USB" --output "USB"     monitor a sound card

`rtsep COMMAND --help` says more."""
_METHODS = "methods:" + "".join(f"\n  {name:9}{m.summary}" for name, m in METHODS.items())
_SOURCES = """

a SOURCE is a name (vocals, source-2, residual, master, microphone), a number, or a place:
  left, centre, right, @-0.4 (near that pan), "left of 0.2", "right of 0", "nearest the centre"."""
_COMMAND_EXAMPLES = {
    "demo": ["demo --no-play -o tour"],
    "separate": [
        "separate album/ -o stems --jobs 2",
        "separate duet.wav -o parts --method bayes --instruments violin,clarinet",
    ],
    "karaoke": [
        "karaoke song.mp3 --mic --key -2 --effect microphone=reverb",
        "karaoke song.mp3 -o backing.mp3 --keep 25%",
        "karaoke song.mp3 --strength 70%",
        "karaoke song.mp3 --studio",
        "karaoke --remote --songs Music --mic",
    ],
    "lyrics": ["lyrics song.mp3", "lyrics song.mp3 --align words.txt -o song.lrc"],
    "analyse": ["analyse song.mp3", "analyse song.mp3 --json > beats.json"],
    "remix": [
        "remix band.wav -o new.wav --mute left --gain centre=+3",
        "remix song.mp3 -o new.flac --effect vocals=reverb,wet=0.5",
        "remix saved.rtsep -o new.flac",
    ],
    "play": [
        "play song.mp3 --preset drumless --tempo 80",
        "play song.mp3 --bpm 90 --key Gm --click --count-in 1",
    ],
    "live": [
        'live --input "USB" --input-channels 3,4 --record take.flac',
        "live --system --method stems --direct-outs",
        'live --wait --osc 9000 --record "show {time}.wav"',
    ],
    "soundcheck": [
        "soundcheck Ana Ben -o us.toml",
        "soundcheck cello=c.wav flute=f.wav -o duo.toml",
    ],
    "devices": ["devices --json"],
    "presets": ["presets karaoke > mine.toml"],
    "plugins": ["plugins compressor"],
    "make-plugin": ["make-plugin", "make-plugin --target windows -o plugins"],
    "learn": ["learn viola viola-notes/"],
    "compile": ["compile"],
    "add": ["add studio"],
    "report": ["report > report.txt"],
    "completion": ["completion bash >> ~/.bashrc"],
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


class UsageError(RtsepError):
    pass


class _Destination(argparse.Action):
    """A `Path` forgets a final slash, so those that had one are listed in `folders`."""

    def __call__(self, _: Any, args: argparse.Namespace, text: Any, flag: Any = None) -> None:
        setattr(args, self.dest, Path(text))
        if text.endswith(("/", os.sep)):
            args.folders = (*getattr(args, "folders", ()), Path(text))


def _form(example: str, parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"write it like {example}, not {text!r}") from None

    return convert


def _assignment(text: str) -> tuple[str, float]:
    source, value = text.rsplit("=", 1)
    return source, float(value.lower().removesuffix("db"))


def _direct_out(text: str) -> tuple[str, tuple[int, ...]]:
    source, channels = text.rsplit("=", 1)
    return source.strip(), _channels(channels)


def _effect(text: str) -> tuple[str, str, dict[str, float | bool | str]]:
    source, chain = text.split("=", 1)
    plugin, *settings = chain.split(",")
    values: dict[str, float | bool | str] = {}
    for name, value in (setting.split("=", 1) for setting in settings):
        try:
            values[name.strip()] = float(value)
        except ValueError:
            values[name.strip()] = {"true": True, "false": False}.get(value.lower(), value)
    return source, plugin.strip(), values


def _region(text: str) -> tuple[str, tuple[float, ...], tuple[float, ...], str | None]:
    name, place = text.rsplit("=", 1)
    bounds, _, stem = place.partition("@")
    numbers = tuple(map(float, bounds.split(":")))
    if len(numbers) not in (2, 4):
        raise ValueError
    return name, numbers[:2], numbers[2:], stem.strip() or None


def _channels(text: str) -> tuple[int, ...]:
    channels = tuple(map(int, text.split(",")))
    if len(channels) > 2 or min(channels) < 1:
        raise ValueError
    return channels


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _key(text: str) -> float | str:
    """Semitones, or a key's name."""
    try:
        return float(text)
    except ValueError:
        if not is_key(text):
            raise
        return text


def _add_method(parser: Parser, latency: str, methods: tuple[str, ...] = tuple(METHODS)) -> None:
    group = parser.add_argument_group("separation")
    group.add_argument(
        "--method",
        choices=methods,
        metavar="METHOD",
        help=f"{', '.join(methods)} (default: {methods[0]})",
    )
    group.add_argument(
        "--latency", choices=LATENCIES, help=f"less delay, or better sound (default: {latency})"
    )
    if latency != "live":
        group.add_argument(
            "--studio",
            action="store_true",
            help="studio quality, by a large model; a song plays at once, and it takes over",
        )
    group.add_argument(
        "--model",
        type=Path,
        metavar="FILE",
        help="a RoFormer .ckpt or MDX-Net .onnx file; with --studio, a Demucs name or folder; "
        "or your own for stems",
    )
    group.add_argument(
        "--strength",
        type=_form("0.7 or 70%", _share),
        metavar="SHARE",
        help="for stems: less voice left in, for a little of the band; 0 (the default) to 1",
    )
    group.add_argument(
        "--region",
        type=_form("bass=-0.2:0.2:0:250", _region),
        action="append",
        default=[],
        metavar="NAME=PAN:PAN[:HZ:HZ][@STEM]",
        help="pin part of the plane as a source; with @STEM, it takes from that stem alone",
    )
    group.add_argument(
        "--split",
        action="append",
        default=[],
        metavar="STEM[:METHOD]",
        help="split a stem again by position, as other into other-1, other-2 and so on",
    )
    if any(METHODS[method].by_position for method in methods):
        group.add_argument(
            "--sources", type=int, metavar="N", help="how many there are (default: count them)"
        )
        group.add_argument(
            "--instruments",
            type=lambda text: tuple(name.strip() for name in text.split(",")),
            metavar="NAME,NAME",
            help="for bayes: those that play",
        )
        group.add_argument(
            "--variant",
            help="; ".join(f"of {name}: {', '.join(forms)}" for name, forms in VARIANTS.items()),
        )


def _add_mixer(parser: Parser) -> None:
    group = parser.add_argument_group("mixer")
    group.add_argument(
        "--preset", metavar="NAME|FILE", help="start from a preset; `rtsep presets` lists them"
    )
    group.add_argument(
        "--mute", action="append", default=[], metavar="SOURCE", help="silence a source"
    )
    group.add_argument(
        "--solo", action="append", default=[], metavar="SOURCE", help="hear only such sources"
    )
    group.add_argument(
        "--gain",
        type=_form("vocals=-6", _assignment),
        action="append",
        default=[],
        metavar="SOURCE=DB",
        help="turn a source up or down",
    )
    group.add_argument(
        "--pan",
        type=_form("2=-0.5", _assignment),
        action="append",
        default=[],
        metavar="SOURCE=PAN",
        help="move a source, from -1 (left) to 1 (right)",
    )
    group.add_argument(
        "--effect",
        type=_form("vocals=reverb,wet=0.5", _effect),
        action="append",
        default=[],
        metavar="SOURCE=PLUGIN[,NAME=VALUE...]",
        help="add an effect; `rtsep plugins` lists them, and a .py file is your own",
    )
    group.add_argument(
        "--key",
        type=_form('-2 or "G minor"', _key),
        metavar="SEMITONES|NAME",
        help="transpose, by -6 to 6, or to a key such as Gm",
    )


def _add_tempo(parser: Parser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--bpm", type=float, help="the tempo to reach, in beats per minute")
    group.add_argument(
        "--tempo",
        type=_form("80%", lambda text: float(text.removesuffix("%"))),
        metavar="PERCENT",
        help="50 to 150, at the same pitch",
    )


def _add_click(parser: Parser) -> None:
    parser.add_argument("--click", action="store_true", help="add a click on each beat")
    parser.add_argument("--click-gain", type=float, metavar="DB", help="its level (default: -9)")


def _add_files(parser: Parser, output: str, *, required: bool = True) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+" if required else "*",
        metavar="IN",
        help="files or folders, or - for a pipe",
    )
    group = parser.add_argument_group("files")
    group.add_argument("-o", "--out", action=_Destination, required=required, help=output)
    group.add_argument(
        "--format",
        type=str.lower,
        metavar="SUFFIX",
        help="in a folder: wav, flac, aiff, mp3, m4a, ogg, opus...",
    )
    group.add_argument(
        "--depth",
        choices=("16", "24", "32", "float"),
        help="bits per sample (default: the input's)",
    )
    group.add_argument(
        "--track", type=int, metavar="N", help="a video's sound track, from 1 (default: its own)"
    )
    group.add_argument(
        "--skip-existing",
        action="store_true",
        default=None,
        help="pass over the inputs whose results are there",
    )
    group.add_argument(
        "--tagged",
        action="store_true",
        default=None,
        help="find the BPM and the key, and write them into the files",
    )
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="files to work on at once")


def _add_devices(parser: Parser, *, listens: bool) -> None:
    group = parser.add_argument_group("sound card")
    channels = _form("3,4", _channels)
    if listens:
        group.add_argument(
            "--system", action="store_true", default=None, help="listen to what other programs play"
        )
        group.add_argument("--input", metavar="DEVICE", help="its number, or words from its name")
        group.add_argument(
            "--input-channels", type=channels, metavar="L,R", help="counted from 1 (default: 1,2)"
        )
        for flag, which, usual in (("--mic", "a", 1), ("--mic2", "a second", 2)):
            group.add_argument(
                flag,
                type=int,
                nargs="?",
                const=usual,
                metavar="CHANNEL",
                help=f"mix in {which} microphone (default channel: {usual})",
            )
            group.add_argument(f"{flag}-device", metavar="DEVICE", help="if it has one of its own")
    group.add_argument("--output", metavar="DEVICE", help="its number, or words from its name")
    group.add_argument(
        "--output-channels", type=channels, metavar="L,R", help="counted from 1 (default: 1,2)"
    )
    group.add_argument("--sample-rate", type=int, metavar="HZ", help="default: the device's own")
    group.add_argument(
        "--buffer",
        type=int,
        metavar="FRAMES",
        help="the card's buffer (default: small, and larger if dropouts persist)",
    )
    group.add_argument(
        "--direct-outs",
        action="store_true",
        default=None,
        help="also send each source to JACK ports, or the next channels, of its own",
    )
    group.add_argument(
        "--direct-out",
        type=_form("vocals=3,4", _direct_out),
        action="append",
        metavar="SOURCE=L,R",
        help="also send this source to these output channels",
    )
    group.add_argument(
        "--record",
        type=Path,
        metavar="PATH",
        help="save the mix as a file or, given a folder, each source; {time} is the date and time",
    )
    group.add_argument("--seconds", type=float, metavar="S", help="stop after this long")
    group.add_argument(
        "--wait", action="store_true", default=None, help="wait for devices that are not there yet"
    )


def _add_remote(parser: Parser, *, songs: bool = False) -> None:
    group = parser.add_argument_group("phones and controllers")
    group.add_argument(
        "--remote",
        nargs="?",
        const="",
        metavar="[ADDRESS:]PORT",
        help="serve a page for phones, and HTTP controls (default: port 8470 of every network)",
    )
    group.add_argument(
        "--new-codes", action="store_true", default=None, help="shut out whoever has the old codes"
    )
    group.add_argument(
        "--osc", metavar="[ADDRESS:]PORT", help="obey OSC; a port alone serves only this computer"
    )
    parser.set_defaults(songs=None)
    if songs:
        group.add_argument(
            "--songs",
            type=Path,
            action="append",
            metavar="FOLDER",
            help="let guests choose from these songs, and play their queue",
        )


def make_parser() -> Parser:
    parser = Parser(
        prog="rtsep",
        description="Separate and remix a stereo mix, live or from files.\n"
        "With no command, or with just a file, it opens the desktop app.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"rtsep {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", parser_class=Parser)

    def command(name: str, summary: str, epilog: str = "", *, writes: bool = True) -> Parser:
        examples = "".join(f"\n  rtsep {example}" for example in _COMMAND_EXAMPLES[name])
        epilog = f"{epilog}\n\nexamples:{examples}".lstrip()
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=epilog
        )
        if name not in ("compile", "add", "report", "completion"):
            added.add_argument("--json", action="store_true", help="print the result as JSON")
        if writes:
            added.add_argument("--force", action="store_true", help="replace outputs that exist")
        return added

    demo = command("demo", "separate a built-in piece, and measure the result")
    demo.add_argument("-o", "--out", type=Path, help="a folder (default: rtsep-demo)")
    demo.add_argument("--no-play", action="store_true", help="only write the files")

    separate = command("separate", "save each source of a recording", _METHODS)
    _add_files(separate, "a folder: each input gets one of its own inside")
    _add_method(separate, "offline")
    separate.add_argument(
        "--preset", metavar="NAME|FILE", help="take its method, regions and learnt sources"
    )
    separate.add_argument("--plot", action="store_true", help="also draw the plane and the tracks")

    karaoke = command("karaoke", "take the voice out of a song, to play or to save")
    _add_files(
        karaoke,
        "a file, a folder, or - (default: play; with no IN, the sound card's input)",
        required=False,
    )
    _add_method(
        karaoke, "offline to save, playback to play, live for the sound card", VOCAL_METHODS
    )
    karaoke.add_argument(
        "--keep",
        type=_form("0.25 or 25%", _share),
        metavar="SHARE",
        help="leave this much voice, 0 to 1",
    )
    karaoke.add_argument(
        "--vocals", action=_Destination, metavar="PATH", help="also save the voice alone"
    )
    karaoke.add_argument(
        "--even-loudness",
        action="store_true",
        default=None,
        help="play every song's backing equally loud",
    )
    _add_tempo(karaoke)
    _add_mixer(karaoke)
    _add_devices(karaoke, listens=True)
    _add_remote(karaoke, songs=True)

    lyrics = command("lyrics", "print a song's words, or time them")
    lyrics.add_argument("song", type=Path, metavar="SONG", help="a song, or a file of lyrics")
    lyrics.add_argument("-o", "--out", type=Path, help="save them as this .lrc file")
    lyrics.add_argument("--encoding", metavar="NAME", help="of text that is not Unicode: cp1251")
    timing = lyrics.add_argument_group("timing, with the lyrics extra")
    way = timing.add_mutually_exclusive_group()
    way.add_argument("--align", type=Path, metavar="TEXT_FILE", help="time this text, word by word")
    way.add_argument(
        "--transcribe", action="store_true", help="write down what is sung, and time it"
    )
    timing.add_argument(
        "--language", metavar="CODE", help="to transcribe (default: as it is heard)"
    )
    timing.add_argument("--align-model", metavar="NAME", help="a wav2vec2 model, or its folder")
    timing.add_argument("--transcribe-model", metavar="NAME", help="a Whisper model, or its folder")

    analyse = command("analyse", "find a song's tempo, beats, bars and key", writes=False)
    analyse.add_argument("song", type=Path, metavar="SONG", help="a file, or a folder of stems")

    remix = command("remix", "save a new mix of a recording", _METHODS + _SOURCES)
    _add_files(remix, "a file, - for a pipe, or for several inputs a folder")
    _add_method(remix, "offline")
    _add_tempo(remix)
    _add_click(remix)
    _add_mixer(remix)
    remix.add_argument(
        "--plot", action="store_true", help="also draw the plane and the tracks, beside the output"
    )

    play = command("play", "play a file, and mix its sources with the keys", _METHODS + _SOURCES)
    play.add_argument("inputs", type=Path, nargs=1, metavar="IN", help="a file, or - for a pipe")
    _add_method(play, "playback")
    _add_tempo(play)
    _add_click(play)
    play.add_argument("--count-in", type=int, metavar="BARS", help="count 1 to 4 bars first")
    _add_mixer(play)
    _add_devices(play, listens=False)
    _add_remote(play)

    live = command(
        "live", "run a sound card's input to its output, and mix with the keys", _METHODS + _SOURCES
    )
    _add_method(live, "live")
    live.add_argument("--bpm", type=float, help="the tempo that effects and the click follow")
    _add_click(live)
    _add_mixer(live)
    _add_devices(live, listens=True)
    _add_remote(live)

    check = command("soundcheck", "learn each player or talker alone, to split them in a room")
    check.add_argument("names", nargs="+", metavar="NAME[=FILE]", help="with no file, it listens")
    check.add_argument("-o", "--out", type=Path, required=True, help="the preset to save (.toml)")
    check.add_argument(
        "--seconds", type=float, default=5, metavar="S", help="for each (default: 5)"
    )
    for flag in ("--input", "--output"):
        check.add_argument(flag, metavar="DEVICE", help="its number, or words from its name")
    check.add_argument(
        "--input-channels", type=_form("3,4", _channels), metavar="L,R", help="default: 1,2"
    )

    command("devices", "list the sound cards", writes=False).add_argument(
        "--all", action="store_true", help="also as slower or lower-level hosts offer them"
    )
    command("presets", "list the presets, or show one", writes=False).add_argument(
        "name", nargs="?"
    )
    plugins = command("plugins", "list the plugins, or one's parameters", writes=False)
    plugins.add_argument("name", nargs="?")
    plugins.add_argument("--rescan", action="store_true", help="try every plugin afresh")

    make = command("make-plugin", "build rtsep as VST3 and LV2 plugins, for other programs")
    make.add_argument("-o", "--out", type=Path, help="a folder (default: where hosts look)")
    make.add_argument(
        "--target",
        metavar="SYSTEM",
        help="linux, windows or macos, or such as linux-arm64 (default: this machine)",
    )
    make.add_argument("--only", metavar="NAME", help="stems, or position, which has no weights")

    learn = command("learn", "build an instrument's model, for bayes, from isolated notes")
    learn.add_argument("name")
    learn.add_argument("folder", type=Path, help="a file for each note, such as 60.flac or C4.wav")
    learn.add_argument("-o", "--out", type=Path, help="a file (default: among your own models)")

    command("compile", "compile everything now, so that nothing waits for it later", writes=False)
    add = command("add", "download an extra, if rtsep came from an installer", writes=False)
    add.add_argument("extra", choices=("studio", "lyrics", "dictation"))
    command("report", "print what a bug report needs, with no personal paths", writes=False)

    completion = command(
        "completion", "print the code that completes commands in a shell", writes=False
    )
    completion.add_argument("shell", choices=("bash", "zsh", "fish", "powershell"))
    return parser
