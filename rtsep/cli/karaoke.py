"""`rtsep karaoke`: a remix without the voice, saved or played."""

from argparse import Namespace
from dataclasses import replace

from rtsep.cli.options import state_from
from rtsep.engine.rules import keep_vocals
from rtsep.errors import RtsepError, check_choice
from rtsep.methods.registry import BY_INSTRUMENT, VOCAL_METHODS, WHOLE_METHODS

_TO_PLAY = (
    "mic mic_device mic2 mic2_device system input output input_channels output_channels "
    "sample_rate buffer direct_outs direct_out record seconds wait remote new_codes osc songs "
    "even_loudness"
)
_TO_SAVE = ("vocals", "format", "depth", "track", "skip_existing", "tagged")


def karaoke(args: Namespace) -> int:
    for flag in _TO_PLAY.split() if args.out else _TO_SAVE:
        if getattr(args, flag) is not None:
            use, remedy = ("playing", "Leave out -o") if args.out else ("saving", "Add -o")
            raise RtsepError(
                f"--{flag.replace('_', '-')} is for {use}. {remedy}, or drop the flag."
            )
    if args.even_loudness and not (args.inputs or args.songs):
        raise RtsepError("--even-loudness measures a whole song, so it needs a file. Name one.")
    latency = "offline" if args.out else "playback" if args.inputs or args.songs else "live"
    latency = "offline" if args.method in WHOLE_METHODS else latency
    state = state_from(
        args,
        () if args.keep is None else (keep_vocals(args.keep),),
        method=BY_INSTRUMENT,
        latency=latency,
    )
    settings = state.settings
    check_choice("method for karaoke", settings.method, VOCAL_METHODS)
    state = replace(state, settings=replace(settings, rules=(keep_vocals(0), *settings.rules)))
    if not args.out:
        from rtsep.cli.listen import listen

        return listen(args, state)
    if not args.inputs:
        raise RtsepError("-o needs a song to read. To save the sound card's input, use --record.")
    from rtsep.cli.save import save

    return save(args, state)
