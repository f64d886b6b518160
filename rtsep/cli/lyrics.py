"""`rtsep lyrics`."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.progress import Progress

from rtsep.cli.console import say, show
from rtsep.errors import RtsepError
from rtsep.files.lyrics import Lyrics
from rtsep.files.lyrics.lrc import clock
from rtsep.session import words


def _as_json(lyrics: Lyrics) -> dict[str, Any]:
    lines: list[dict[str, Any]] = [
        {
            "seconds": line.seconds,
            "text": line.text,
            "words": [{"seconds": word.seconds, "text": word.text} for word in line.words],
        }
        for line in lyrics.lines
    ]
    return {"lines": lines + [{"seconds": None, "text": t, "words": []} for t in lyrics.untimed]}


def _timed(args: Namespace, rows: tuple[str, ...] | None) -> Lyrics:
    usual, console = words.SpeechModels(), Console(stderr=True)
    models = words.SpeechModels(
        args.align_model or usual.letters, args.transcribe_model or usual.words, args.language
    )
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Timing the words", total=1)
        return words.time_words(
            args.song, rows, models, lambda at: bar.update(task, completed=at), background=False
        )


def _find(args: Namespace) -> words.Belongings:
    if words.is_words(args.song) and not (args.align or args.transcribe):
        return words.Belongings(lyrics=words.read_lyrics(args.song, args.encoding))
    found = words.load(args.song, args.encoding)
    if args.align:
        text = words.read_lyrics(args.align, args.encoding)
        return replace(found, lyrics=replace(_timed(args, text.rows), remarks=text.remarks))
    if args.transcribe:
        return replace(found, lyrics=_timed(args, None))
    if not found.lyrics and found.graphics:
        raise RtsepError(
            f"The words of {args.song} are pictures in its .cdg file, which the app shows. "
            "For text, add --align TEXT_FILE or --transcribe."
        )
    if not found.lyrics:
        advice = "Put an .lrc file beside it, or add --align TEXT_FILE or --transcribe."
        cause = " ".join(found.lyrics.remarks) or f"No words were found for {args.song}. {advice}"
        raise RtsepError(cause)
    return found


def lyrics(args: Namespace) -> int:
    if args.out:
        words.check_target(args.out, [args.song], force=args.force)
    found = _find(args)
    for remark in found.lyrics.remarks:
        say(remark)
    if found.lyrics.guessed_encoding:
        say("If its letters are wrong, name the right code page, as in --encoding cp1251.")
    if args.out:
        if not found.lyrics.lines:
            raise RtsepError("These words have no times to save. Add --align TEXT_FILE.")
        words.write_lrc(args.out, found)
        say(f"Saved {args.out}")
    if args.json:
        print(json.dumps(_as_json(found.lyrics), indent=2))
    elif not args.out:
        for line in found.lyrics.lines:
            for text in line.text.split("\n"):
                show(f"[{clock(line.seconds)}] {text}")
        for text in found.lyrics.untimed:
            show(text)
    return 0
