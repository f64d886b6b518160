"""The installed plugins that this process knows. It scans no more than each question needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rtsep.plugins.formats import KINDS
from rtsep.plugins.records import Origin, Record, read_record, write_record
from rtsep.plugins.scan.origins import find_origins
from rtsep.plugins.scan.probes import Answer, Probe, Prober, answers


def _survey(origin: Origin) -> Probe:
    subject = origin.location, origin.name
    return Probe("survey", origin.kind, subject, origin.stamp, (vars(origin),))


def probe_of(task: str, record: Record, detail: object) -> Probe:
    origin = record.origin
    subject = origin.location, origin.name, _own_id(record), detail
    return Probe(task, origin.kind, subject, origin.stamp, (write_record(record), detail))


def _own_id(record: Record) -> str:
    """Without the `@` and file that tell it from another."""
    return record.info.id.removesuffix(f"@{Path(record.origin.location).stem}")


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

    def _note_survey(self, origin: Origin, answer: Answer) -> None:
        if "error" in answer:
            self.unreadable = self.unreadable | {str(origin): answer["error"]}
        self._surveyed[origin] = [read_record(data) for data in answer.get("result", ())]

    def scan(self, sample_rate: int) -> Iterator[Record]:
        """Survey and try everything, and yield each plugin that works as soon as that is known."""
        origins = [origin for kind in KINDS for origin in self._origins_of(kind)]
        waiting: dict[int, Origin | Record] = {}
        unasked = iter(origins)
        with Prober() as prober:

            def ask(probe: Probe, subject: Origin | Record) -> None:
                waiting[id(probe)] = subject
                prober.submit(probe)

            def try_all(records: list[Record]) -> Iterator[Record]:
                for record in (record for record in records if not record.refusal):
                    key = record.origin, _own_id(record), sample_rate
                    if key not in self._trials:
                        ask(probe_of("trial", record, sample_rate), record)
                    elif not self._trials[key]:
                        yield record

            def top_up() -> Iterator[Record]:
                """Only a few surveys wait at a time, so that trials need not queue behind all."""
                while len(waiting) < prober.depth and (origin := next(unasked, None)):
                    if origin in self._surveyed:
                        yield from try_all(self._surveyed[origin])
                    else:
                        ask(_survey(origin), origin)

            yield from top_up()
            for probe, answer in prober:
                subject = waiting.pop(id(probe))
                if isinstance(subject, Origin):
                    self._note_survey(subject, answer)
                    yield from try_all(self._surveyed[subject])
                else:
                    self._trials[subject.origin, _own_id(subject), sample_rate] = answer.get(
                        "error"
                    )
                    if "error" not in answer:
                        yield subject
                yield from top_up()

    def survey(self, origins: Sequence[Origin]) -> list[Record]:
        new = [origin for origin in origins if origin not in self._surveyed]
        for origin, answer in zip(new, answers(list(map(_survey, new))), strict=True):
            self._note_survey(origin, answer)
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
        keys = [(record.origin, _own_id(record), sample_rate) for record in records]
        probes = {
            key: probe_of("trial", r, sample_rate)
            for key, r in zip(keys, records, strict=True)
            if not r.refusal and key not in self._trials
        }
        for key, answer in zip(probes, answers(list(probes.values())), strict=True):
            self._trials[key] = answer.get("error")
        return [r.refusal or self._trials[key] for key, r in zip(keys, records, strict=True)]
