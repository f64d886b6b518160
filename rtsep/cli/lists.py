"""`rtsep devices` and `rtsep presets`."""

import json
from argparse import Namespace

from rtsep.cli.console import complain, say, show
from rtsep.errors import RtsepError, check_choice
from rtsep.session.installed import installed_presets, list_devices, read_preset, read_text

_DEVICE_KEYS = (
    *("number", "name", "host", "inputs", "outputs", "sample_rate"),
    *("default_input", "default_output"),
)


def devices(args: Namespace) -> int:
    found = list_devices(every_host=args.all)
    if args.json:
        print(
            json.dumps(
                [{key: getattr(device, key) for key in _DEVICE_KEYS} for device in found], indent=2
            )
        )
    elif not found:
        say("There are no sound devices. Files still work: see `rtsep separate --help`.")
    else:
        show("  #  inputs  outputs     rate  name")
        for d in found:
            roles = {"input": d.default_input, "output": d.default_output}
            defaults = " and ".join(role for role, is_default in roles.items() if is_default)
            mark = f"  [default {defaults}]" if defaults else ""
            show(f"{d.number:3}  {d.inputs:6}  {d.outputs:7}  {d.sample_rate:7}  {d}{mark}")
    return 0


def presets(args: Namespace) -> int:
    known = installed_presets()
    rows = []
    for name in [check_choice("preset", args.name, known)] if args.name else sorted(known):
        try:
            rows.append(
                {"name": name, "description": read_preset(known[name])[1], "path": str(known[name])}
            )
        except RtsepError as error:
            complain(error)
    if args.json:
        print(json.dumps(rows, indent=2))
    elif args.name and rows:
        for line in read_text(known[args.name]).splitlines():
            show(line.expandtabs())
    else:
        for row in rows:
            show(f"{row['name']:18}{row['description']}")
    return int(len(rows) < (1 if args.name else len(known)))
