"""`rtsep completion`."""

from argparse import Namespace

from argcomplete.shell_integration import shellcode


def completion(args: Namespace) -> int:
    print(shellcode(["rtsep"], shell=args.shell))
    return 0
