"""`--remote` and `--osc`: starts the servers, and shows the codes that phones scan."""

from argparse import Namespace
from contextlib import ExitStack

from rich.columns import Columns
from rich.console import Console
from rich.text import Text

from rtsep import Session
from rtsep.cli.console import say

_QUIET_MODULES = 2
_BLOCKS = " ▄▀█"  # Each character is two modules, one above the other.


def code_of(link: str) -> Text:
    """It is black on white whatever the terminal's colours, because scanners expect that."""
    import segno

    rows = [list(row) for row in segno.make_qr(link).matrix_iter(border=_QUIET_MODULES)]
    rows.append([0] * len(rows))
    lines = (
        "".join(_BLOCKS[2 * above + below] for above, below in zip(*pair, strict=True))
        for pair in zip(rows[::2], rows[1::2], strict=True)
    )
    return Text("\n").join(Text(line, "#000000 on #ffffff") for line in lines)


def _show_links(links: dict[str, str]) -> None:
    console = Console(stderr=True)
    if console.is_terminal and not console.options.ascii_only:
        codes = (Text.assemble(f"{whose}\n", code_of(link)) for whose, link in links.items())
        console.print(Columns(codes, padding=(1, 4)))
    for whose, link in links.items():
        say(f"{whose}: {link}")


def serve(session: Session, args: Namespace, stack: ExitStack) -> None:
    """The servers listen until `stack` is closed."""
    if args.osc is not None:
        from rtsep.remote.osc import OscServer

        osc = stack.enter_context(OscServer(session, args.osc))
        say(f"Listening for OSC on {osc.endpoint}.")
    if args.remote is not None:
        from rtsep.remote.web import WebRemote  # Its library takes a while to load.

        web = stack.enter_context(WebRemote(session, args.remote))
        if args.new_codes:
            web.renew_keys()
        _show_links({"For guests": web.guest_link, "For the host alone": web.host_link})
