"""What a scan learns about a plugin, as data that can cross between processes. Light to import."""

from dataclasses import dataclass, field
from typing import Any

from rtsep.plugins.specs import Parameter, PluginInfo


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


def read_record(data: dict[str, Any]) -> Record:
    """Undo `asdict` and JSON."""
    parameters = tuple(
        Parameter(**p | {"choices": tuple(map(tuple, p["choices"]))})
        for p in data["info"]["parameters"]
    )
    info = PluginInfo(**data["info"] | {"parameters": parameters})
    return Record(Origin(**data["origin"]), info, data["details"], data["refusal"])
