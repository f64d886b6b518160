"""`rtsep plugins`."""

import json
from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing
from dataclasses import asdict

from rtsep import Parameter, PluginInfo, register_file
from rtsep.cli.console import say, show
from rtsep.session.installed import (
    BUILT_IN,
    check_plugin,
    list_plugins,
    refused_plugins,
    scan_plugins,
)

_ID_WIDTH = 32  # A few long URIs must not push every title off the screen.
_LISTED = "id", "title", "format", "category"


def _values(parameter: Parameter) -> str:
    if parameter.kind == "file":
        return "a file's path"
    if parameter.kind == "switch":
        return f"on or off, default {'on' if parameter.default > parameter.low else 'off'}"
    if parameter.kind == "choice":
        labels = {value: label for label, value in parameter.choices}
        offered = ", ".join(f"{value:g} = {label}" for value, label in labels.items())
        return f"{offered}; default {parameter.default:g}"
    span = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
    if parameter.kind == "whole":
        span += ", whole"
    return f"{span}, default {parameter.default:g}"


def _show_one(info: PluginInfo) -> None:
    show(f"{info.id}: {info.title} ({info.format}, {info.category})")
    rows = (*info.parameters, *info.files)
    names, labels = (max((len(getattr(p, f)) for p in rows), default=0) for f in ("name", "label"))
    for parameter in rows:
        show(f"  {parameter.name:{names}}  {parameter.label:{labels}}  {_values(parameter)}")
    if not rows:
        show("  It has no parameters.")
    if info.meters:
        show(f"Meters: {', '.join(meter.label for meter in info.meters)}")
    if info.presets:
        show(f"Factory presets, for preset=NAME: {', '.join(info.presets)}")
    if info.has_sidechain:
        show("It has a side-chain, for keyed_by=SOURCE.")


def _show_all(*, rescan: bool) -> None:
    """Each is shown as soon as it has passed its trial."""
    shown = set[str]()

    def show_new(found: Iterable[PluginInfo]) -> None:
        for info in found:
            if info.id not in shown:
                shown.add(info.id)
                show(f"{info.id:{_ID_WIDTH}}  {info.title} [{info.format}, {info.category}]")

    say("Each new plugin is tried once in a separate process, so a first listing takes a while.")
    show_new(BUILT_IN.values())
    with closing(scan_plugins(rescan=rescan)) as found:
        show_new(found)
    show_new(list_plugins())  # Those that needed another id than their own.
    if refused := refused_plugins():
        show(f"refused ({len(refused)})")
        for name in sorted(refused):
            show(f"  {name}: {refused[name]}")


def plugins(args: Namespace) -> int:
    if args.name is None and not args.json:
        _show_all(rescan=args.rescan)
        return 0
    found = list_plugins(rescan=args.rescan) if args.rescan or args.name is None else []
    if args.name is not None:
        info = check_plugin(register_file(args.name) if args.name.endswith(".py") else args.name)
        if args.json:
            print(json.dumps(asdict(info), indent=2))
        else:
            _show_one(info)
    else:
        # Some plugins have a thousand parameters, so those come only with a name.
        rows = [{key: getattr(info, key) for key in _LISTED} for info in found]
        print(json.dumps({"plugins": rows, "refused": refused_plugins()}, indent=2))
    return 0
