"""The installed plugins that this process knows. It scans no more than each question needs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from rtsep.plugins.formats import KINDS
from rtsep.plugins.records import Origin, Record, read_record
from rtsep.plugins.scan.origins import find_origins
from rtsep.plugins.scan.probes import Probe, answers


def _subject(origin: Origin) -> tuple[str, str]:
    return origin.location, origin.name


class Inventory:
    """Two threads may scan the same file at once. That is wasteful, but neither has to wait."""

    def __init__(self) -> None:
        self.unreadable: dict[str, str] = {}  # What could not even be scanned, and why.
        self._origins: dict[str, list[Origin]] = {}
        self._surveyed: dict[Origin, list[Record]] = {}
        self._by_kind: dict[str, dict[str, Record]] = {}
        self._trials: dict[tuple[Origin, str, int], str | None] = {}

    def _origins_of(self, kind: str) -> list[Origin]:
        if kind not in self._origins:
            self._origins[kind], unreadable = find_origins(kind)
            self.unreadable = self.unreadable | unreadable
        return self._origins[kind]

    def survey(self, origins: Sequence[Origin]) -> list[Record]:
        new = [origin for origin in origins if origin not in self._surveyed]
        probes = [Probe("survey", o.kind, _subject(o), o.stamp, (asdict(o),)) for o in new]
        for origin, answer in zip(new, answers(probes), strict=True):
            if "error" in answer:
                self.unreadable = self.unreadable | {str(origin): answer["error"]}
            self._surveyed[origin] = [read_record(data) for data in answer.get("result", ())]
        return [record for origin in origins for record in self._surveyed[origin]]

    def records(self, kinds: Sequence[str] = KINDS) -> dict[str, Record]:
        """By id. Where two files use one name, the later one's plugin gets `@` and its file."""
        new = [kind for kind in kinds if kind not in self._by_kind]
        self.survey([origin for kind in new for origin in self._origins_of(kind)])
        for kind in new:
            found: dict[str, Record] = {}
            for record in self.survey(self._origins_of(kind)):
                if first := found.get(record.info.id):
                    stem = Path(record.origin.location).stem
                    if stem == Path(first.origin.location).stem:
                        continue  # Another copy of the same file, further down the path.
                    record = replace(
                        record, info=replace(record.info, id=f"{record.info.id}@{stem}")
                    )
                found.setdefault(record.info.id, record)
            self._by_kind[kind] = found
        return {id: record for kind in kinds for id, record in self._by_kind[kind].items()}

    def find(self, plugin: str) -> Record | None:
        """Look for an id that starts with its kind."""
        kind = plugin.partition(":")[0]
        origins = self._origins_of(kind)
        if all(origin.name for origin in origins):
            return next(iter(self.survey([o for o in origins if str(o) == plugin][:1])), None)
        return self.records([kind]).get(plugin)

    def names(self, kind: str) -> list[str]:
        origins = self._origins_of(kind)
        return list(map(str, origins) if all(o.name for o in origins) else self.records([kind]))

    def refusals(self, records: Sequence[Record], sample_rate: int) -> list[str | None]:
        """Say why each plugin cannot be used at a rate, after a trial if it has not had one."""
        keys = [(record.origin, record.info.id, sample_rate) for record in records]
        probes = {
            key: Probe(
                "trial",
                r.origin.kind,
                (*_subject(r.origin), *key[1:]),
                r.origin.stamp,
                (asdict(r), sample_rate),
            )
            for key, r in zip(keys, records, strict=True)
            if not r.refusal and key not in self._trials
        }
        for key, answer in zip(probes, answers(list(probes.values())), strict=True):
            self._trials[key] = answer.get("error")
        return [r.refusal or self._trials[key] for key, r in zip(keys, records, strict=True)]
