"""study.json: which study a folder's chunks belong to, and whether a spec is that study."""

import dataclasses
import itertools
import json
from collections.abc import Callable
from typing import Any

from jaxcensor.study.entries import Identity
from jaxcensor.study.probes.values import difference
from jaxcensor.study.spec import Spec
from jaxcensor.study.versions import remarks, versions

FORMAT = 2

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
    chunk_size: dict[str, int] = dataclasses.field(default_factory=dict)
    versions: list[dict[str, str]] = dataclasses.field(default_factory=list)
    heading: dict[str, Any] = dataclasses.field(default_factory=dict)
    unstarted: set[str] = dataclasses.field(default_factory=set)  # entries with no results yet

    @classmethod
    def read(cls, text: bytes | None, has_results: Callable[[str, str, str], bool]) -> "Record":
        """Return the record, binding only where a truth, a plan and a method have results."""
        if text is not None:
            try:
                record = cls._parsed(json.loads(text))
            except (ValueError, KeyError, TypeError, RecursionError):
                raise Refusal("has a study.json that is damaged, or not a study's") from None
            every = itertools.product(*(record.description[part] for part in _PARTS))
            if filled := [names for names in every if has_results(*names)]:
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
        if stored["format"] == 1:
            record.inherited = set(_by_entry(record.description))
        else:
            record.inherited = set(stored["from_format_1"])
            record.identities = {(x["entry"], *x["at"]): x["value"] for x in stored["identities"]}
        return record

    def _keep_only(self, filled: list[tuple[str, ...]]) -> None:
        """Forget what has no results, so that an estimator that failed at once can be mended."""
        places = set[frozenset[str]]()
        for names in filled:
            entries = [f"{part}.{name}" for part, name in zip(_PARTS, names, strict=True)]
            places.update(
                frozenset(c) for n in range(4) for c in itertools.combinations(entries, n)
            )
        for part in _PARTS:
            for name in list(self.description[part]):
                if frozenset([f"{part}.{name}"]) not in places:
                    self.unstarted.add(f"{part}.{name}")
                    del self.description[part][name]
        self.inherited -= self.unstarted
        self.chunk_size = {
            k: n for k, n in self.chunk_size.items() if k in self.description["methods"]
        }
        whole = self.description["study"].keys()
        self.identities = {
            key: value
            for key, value in self.identities.items()
            if frozenset(key).difference(whole) in places
        }

    def admit(self, spec: Spec, identities: list[Identity]) -> None:
        """Add what is new in `spec`, or raise `Refusal` if it gives a name another meaning."""
        old, new = _by_entry(self.description), _by_entry(spec.description)
        for entry, value, at, repeatable in identities:
            key, path = (entry, *at), None
            is_inherited = self.inherited.issuperset(key)
            if key in self.identities:
                path = difference(self.identities[key], value)
            elif is_inherited:
                path = difference(old.get(entry), new[entry])
            if path is not None:
                raise Refusal(f"holds a study in which {entry} is different{_where(path)}")
            if repeatable or not is_inherited:  # or else its hash remains all that can match
                self.identities.setdefault(key, value)
        known = old.keys() | self.unstarted
        if old and not all(
            any(f"{part}.{name}" in known for name in spec.description[part]) for part in _PARTS
        ):
            raise Refusal("holds a study that has no result in common with this one")
        for part, entries in spec.description.items():
            self.description[part] = entries | self.description[part]
        self.chunk_size = {name: m.chunk_size for name, m in spec.methods.items()} | self.chunk_size
        self.heading = {"format": FORMAT, "title": spec.title, "replicates": spec.replicates}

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
            {"entry": entry, "at": at, "value": value}
            for (entry, *at), value in self.identities.items()
        ]
        rest = {"chunk_size": self.chunk_size, "versions": self.versions}
        rest |= {"from_format_1": sorted(self.inherited), "identities": identities}
        return json.dumps(self.heading | self.description | rest, indent=1) + "\n"


def _by_entry(description: dict[str, dict[str, Any]]) -> dict[str, Any]:
    named = {f"{part}.{name}": x for part in _PARTS for name, x in description[part].items()}
    return description["study"] | named


def _where(path: list[str]) -> str:
    return f" (in {'.'.join(path)})" if path else ""
