"""`rtsep learn`: an instrument's model, for `bayes`, from a folder of isolated notes."""

import json
from argparse import Namespace

from rtsep.cli.console import complain, say, show
from rtsep.session.instruments import learn_from_folder


def learn(args: Namespace) -> int:
    def tell(what: object) -> None:
        say(what) if isinstance(what, str) else complain(what)

    report = learn_from_folder(args.name, args.folder, args.out, args.force, tell)
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        pitches = report["pitches"]
        say(
            f"Learnt {args.name} from MIDI pitch {pitches[0]} to {pitches[-1]}, with samples of "
            f"{len(pitches)}. Use it with --method bayes --instruments {args.out or args.name}"
        )
        show(report["path"])
    return int(bool(report["skipped"]))
