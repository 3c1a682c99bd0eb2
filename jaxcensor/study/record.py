"""study.json: which study a folder's chunks belong to, and whether a spec is that study."""

import copy
import dataclasses
import hashlib
import itertools
import json
from collections.abc import Collection, Iterator
from typing import Any

from jaxcensor.study import format_2
from jaxcensor.study.entries import Entry
from jaxcensor.study.probes.values import difference
from jaxcensor.study.spec import Spec
from jaxcensor.study.versions import remarks, versions

FORMAT = 3

_PARTS = ("truths", "plans", "methods")

_Key = tuple[str, ...]  # an identity's entry, and then the entries that it is taken under


class Refusal(Exception):
    """Why a folder cannot take a spec, as the rest of a sentence about the folder."""


@dataclasses.dataclass
class Record:
    """The record of the results that a folder holds."""

    # Each entry as it was first given. That is for people to read, and for matching `inherited`.
    description: dict[str, dict[str, Any]]
    identities: dict[_Key, Any] = dataclasses.field(default_factory=dict)
    inherited: set[str] = dataclasses.field(default_factory=set)  # with results of format 1
    from_format_2: set[_Key] = dataclasses.field(default_factory=set)  # identities taken its way
    # For each folder of chunks, what its chunks must bear to show that they belong there.
    stamps: dict[str, str] = dataclasses.field(default_factory=dict)
    # A checksum of each chunk that an earlier format wrote. None if they are yet to be listed.
    unstamped: dict[str, str] | None = dataclasses.field(default_factory=dict)
    chunk_size: dict[str, int] = dataclasses.field(default_factory=dict)
    versions: list[dict[str, str]] = dataclasses.field(default_factory=list)
    heading: dict[str, Any] = dataclasses.field(default_factory=dict)
    unstarted: set[str] = dataclasses.field(default_factory=set)  # entries with no results yet

    @classmethod
    def read(cls, text: bytes | None, with_chunks: Collection[str]) -> "Record":
        """Return the record, binding only where a truth, a plan and a method have results."""
        if text is not None:
            try:
                record = cls._parsed(json.loads(text))
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                raise Refusal("has a study.json that is damaged, or not a study's") from None
            every = itertools.product(*(record.description[part] for part in _PARTS))
            if filled := [names for names in every if folder_name(*names) in with_chunks]:
                record._keep_only(filled)
                return record
        return cls({part: {} for part in ("study", *_PARTS)}, versions=[versions()])

    @classmethod
    def _parsed(cls, stored: Any) -> "Record":
        if stored["format"] > FORMAT:
            raise Refusal(f"has format {stored['format']}, which needs a newer jaxcensor")
        record = cls(
            {part: dict(stored[part]) for part in ("study", *_PARTS)},
            chunk_size={name: max(int(n), 1) for name, n in dict(stored["chunk_size"]).items()},
            versions=[dict(each) for each in stored["versions"]],
        )
        entries = set(_by_entry(record.description))
        if stored["format"] == 1:
            record.inherited = entries
        else:
            record.inherited = set(stored["from_format_1"])
            record.identities = {(x["entry"], *x["at"]): x["value"] for x in stored["identities"]}
            record.from_format_2 = {
                (x["entry"], *x["at"])
                for x in stored["identities"]
                if x["entry"] == "family" and x.get("format", stored["format"]) == 2
            }
        if stored["format"] < 3:
            record.identities["options",], record.unstamped = {}, None
        else:
            record.stamps, record.unstamped = dict(stored["stamps"]), dict(stored["unstamped"])
        return record

    def _keep_only(self, filled: list[tuple[str, ...]]) -> None:
        """Forget what has no results, so that an estimator that failed at once can be mended."""
        places = {place for names in filled for place in _places(names)}
        folders = set(itertools.starmap(folder_name, filled))
        self.stamps = {name: stamp for name, stamp in self.stamps.items() if name in folders}
        for part in _PARTS:
            for name in list(self.description[part]):
                if frozenset([f"{part}.{name}"]) not in places:
                    self.unstarted.add(f"{part}.{name}")
                    del self.description[part][name]
        self.inherited -= self.unstarted
        self.chunk_size = {
            k: n for k, n in self.chunk_size.items() if k in self.description["methods"]
        }
        self.identities = {key: x for key, x in self.identities.items() if _place(key) in places}

    def admit(self, spec: Spec, entries: list[Entry]) -> None:
        """Add what is new in `spec`, or raise `Refusal` if it gives a name another meaning."""
        old, new = _by_entry(self.description), _by_entry(spec.description)
        for entry in entries:
            key, path = (entry.name, *entry.at), None
            is_inherited = self.inherited.issuperset(key)
            if key in self.from_format_2:
                path = self._upgrade(key, entry, spec)
            elif key in self.identities:
                path = difference(self.identities[key], entry.value)
            elif is_inherited:
                path = difference(old.get(entry.name), new.get(entry.name))
            if path is not None:
                raise Refusal(f"holds a study in which {entry.name} is different{_where(path)}")
            if entry.repeatable or not is_inherited:  # or else only its source's hash can match
                self.identities.setdefault(key, entry.value)
        known = old.keys() | self.unstarted
        if self.description["study"] and not all(
            any(f"{part}.{name}" in known for name in spec.description[part]) for part in _PARTS
        ):
            raise Refusal("holds a study that has no result in common with this one")
        for part, given in spec.description.items():
            self.description[part] = given | self.description[part]
        self.chunk_size = {name: m.chunk_size for name, m in spec.methods.items()} | self.chunk_size
        self.heading = {"format": FORMAT, "title": spec.title, "replicates": spec.replicates}
        self._add_stamps(spec)

    def _upgrade(self, key: _Key, entry: Entry, spec: Spec) -> list[str] | None:
        """Compare a family as format 2 did, and if it is the same take it the present way."""
        if key in self.identities and entry.in_format_2:
            if (path := difference(self.identities[key], entry.in_format_2())) is not None:
                return path
            described = self.description["study"]["family"]
            if not entry.at and (path := format_2.changed_options(spec.model, described)):
                return path
        self.from_format_2.remove(key)
        self.identities[key] = entry.value
        return None

    def _add_stamps(self, spec: Spec) -> None:
        """Give each new folder of chunks a hash of its names and of all that it depends on."""
        digests = dict[frozenset[str], list[str]]()
        for key, value in self.identities.items():
            digests.setdefault(_place(key), []).append(_digest([key, value]))
        for names in ((cell.truth, cell.plan, m) for cell in spec.cells for m in cell.methods):
            if (folder := folder_name(*names)) not in self.stamps:
                own = sorted(x for place in _places(names) for x in digests.get(place, ()))
                self.stamps[folder] = _digest([names, own])

    def unnamed(self, quantities: list[str]) -> list[str]:
        """Return a cell's quantities in the order of format 1, whose chunks do not name them."""
        study = self.description["study"]
        # A user's family is described as {name: [functions, parameters, support]}.
        own = [] if isinstance(study["family"], str) else next(iter(study["family"].values()))[1]
        derived = [name for name, _ in study["quantities"]]
        order = [*own, *study["covariates"], *derived]

        def rank(label: str) -> int:
            name = label if label in order else label.rpartition("[")[0]
            return order.index(name) if name in order else -1

        return sorted(quantities, key=rank)

    @property
    def notes(self) -> list[str]:
        return remarks(self.versions)

    @property
    def text(self) -> str:
        identities = [
            {"entry": key[0], "at": key[1:], "value": value}
            | ({"format": 2} if key in self.from_format_2 else {})
            for key, value in self.identities.items()
        ]
        rest: dict[str, Any] = {"chunk_size": self.chunk_size, "versions": self.versions}
        rest |= {"from_format_1": sorted(self.inherited), "identities": identities}
        rest |= {"stamps": self.stamps, "unstamped": self.unstamped}
        return json.dumps(self.heading | self.description | rest, indent=1) + "\n"


def folder_name(truth: str, plan: str, method: str) -> str:
    """Return the name of the folder that holds one method's chunks in one cell."""
    return _digest([truth, plan, method])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def _place(key: _Key) -> frozenset[str]:
    """Return the truth, the plan and the method that an identity concerns; none if all."""
    return frozenset(name for name in key if name.partition(".")[0] in _PARTS)


def _places(names: tuple[str, ...]) -> Iterator[frozenset[str]]:
    """Yield the place of every identity that bears on a truth, a plan and a method."""
    entries = [f"{part}.{name}" for part, name in zip(_PARTS, names, strict=True)]
    return (frozenset(chosen) for n in range(4) for chosen in itertools.combinations(entries, n))


def _by_entry(description: dict[str, dict[str, Any]]) -> dict[str, Any]:
    named = {f"{part}.{name}": x for part in _PARTS for name, x in description[part].items()}
    # A built-in quantity is known by its own name, and not by that of the function behind it.
    quantities = copy.deepcopy(description["study"].get("quantities", []))
    for _, given in quantities:
        fields = given.get("Quantity", {}) if isinstance(given, dict) else {}
        if isinstance(fields.get("formula"), str):
            del fields["formula"]
    return description["study"] | {"quantities": quantities} | named


def _where(path: list[str]) -> str:
    return f" (in {'.'.join(path)})" if path else ""
