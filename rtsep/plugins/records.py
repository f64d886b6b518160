"""What a scan learns about a plugin, as data that can cross between processes. Light to import."""

from dataclasses import dataclass, field
from typing import Any

from rtsep.errors import RtsepError
from rtsep.plugins.specs import Parameter, PluginInfo


class SettingsError(RtsepError):
    """A sound plugin cannot work as it is set. The message reads on from the plugin's name."""


@dataclass(frozen=True)
class Origin:
    """Something that may hold plugins."""

    kind: str
    location: str  # A path, a module's name, or an LV2 plugin's URI.
    stamp: str  # It changes when the files do.
    name: str = ""  # The plugin's own, where that is known without a scan.

    def __str__(self) -> str:
        return f"{self.kind}:{self.name}" if self.name else self.location


@dataclass(frozen=True)
class Record:
    origin: Origin
    info: PluginInfo
    details: dict[str, Any] = field(default_factory=dict)  # What its format needs to load it.
    refusal: str | None = None  # Why it cannot be used, where its description shows that.


_GROUPS = "parameters", "meters", "files"


def write_record(record: Record) -> dict[str, Any]:
    """What `asdict` gives, without its deep copies: some plugins have a thousand parameters."""
    groups = {group: list(map(vars, getattr(record.info, group))) for group in _GROUPS}
    return vars(record) | {"origin": vars(record.origin), "info": vars(record.info) | groups}


def read_record(data: dict[str, Any]) -> Record:
    """Undo `write_record` and JSON."""
    info = dict(data["info"])
    for group in _GROUPS:
        info[group] = tuple(
            Parameter(**p | {"choices": tuple(map(tuple, p["choices"]))}) for p in info[group]
        )
    info["presets"], info["ignored"] = tuple(info["presets"]), tuple(info["ignored"])
    return Record(Origin(**data["origin"]), PluginInfo(**info), data["details"], data["refusal"])
