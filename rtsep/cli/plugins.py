"""`rtsep plugins`."""

import json
from argparse import Namespace
from dataclasses import asdict

from rtsep import Parameter, PluginInfo, register_file
from rtsep.cli.console import say, show
from rtsep.session.installed import check_plugin, list_plugins, refused_plugins

_WIDEST_ID = 44  # A few long URIs must not push every title off the screen.


def _values(parameter: Parameter) -> str:
    if parameter.kind == "switch":
        return f"on or off, default {'on' if parameter.default > parameter.low else 'off'}"
    if parameter.kind == "choice":
        labels = {value: label for label, value in parameter.choices}
        offered = ", ".join(f"{value:g} = {label}" for value, label in labels.items())
        return f"{offered}; default {parameter.default:g}"
    span = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
    return f"{span}{', whole' * (parameter.kind == 'whole')}, default {parameter.default:g}"


def _show_one(info: PluginInfo) -> None:
    show(f"{info.id}: {info.title} ({info.format}, {info.category})")
    names, labels = (
        max((len(getattr(p, field)) for p in info.parameters), default=0)
        for field in ("name", "label")
    )
    for parameter in info.parameters:
        show(f"  {parameter.name:{names}}  {parameter.label:{labels}}  {_values(parameter)}")
    if not info.parameters:
        show("  It has no parameters.")


def _show_all(found: list[PluginInfo], refused: dict[str, str]) -> None:
    for format_name in dict.fromkeys(info.format for info in found):
        group = [info for info in found if info.format == format_name]
        width = min(_WIDEST_ID, max(len(info.id) for info in group))
        show(f"{format_name} ({len(group)})")
        for info in group:
            show(f"  {info.id:{width}}  {info.title} [{info.category}]")
    if refused:
        show(f"refused ({len(refused)})")
        for name in sorted(refused):
            show(f"  {name}: {refused[name]}")


def plugins(args: Namespace) -> int:
    if args.name is None and not args.json:
        say(
            "Each new plugin is tried once in a separate process, so a first listing takes a while."
        )
    found = list_plugins(rescan=args.rescan) if args.rescan or args.name is None else []
    if args.name is not None:
        info = check_plugin(register_file(args.name) if args.name.endswith(".py") else args.name)
        if args.json:
            print(json.dumps(asdict(info), indent=2))
        else:
            _show_one(info)
    elif args.json:
        # Some plugins have a thousand parameters, so those come only with a name.
        rows = [{k: v for k, v in vars(info).items() if k != "parameters"} for info in found]
        print(json.dumps({"plugins": rows, "refused": refused_plugins()}, indent=2))
    else:
        _show_all(found, refused_plugins())
    return 0
