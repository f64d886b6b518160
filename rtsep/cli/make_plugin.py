"""`rtsep make-plugin`."""

import json
from argparse import Namespace

from rtsep.cli.console import say, show
from rtsep.session.plugin_making import make_plugins


def make_plugin(args: Namespace) -> int:
    names = [args.only] if args.only else []
    bundles = make_plugins(args.out, args.target, names, force=args.force, announce=say)
    if args.json:
        print(json.dumps({"bundles": list(map(str, bundles))}, indent=2))
    else:
        for bundle in bundles:
            show(str(bundle))
    if args.out is None:
        say("The plugins are installed. Have your host scan for new ones.")
    return 0
