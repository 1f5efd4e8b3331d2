"""What mends a failed check, as a change to the options; and the one place where that is put into words."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..runtime.errors import InputError
from .record import Specification
from .spelling import as_argument, is_literal

#: What may be added to a remedy that a specification refuses, so that it takes it. Each is tried in turn.
_ENABLERS: tuple[dict[str, Any], ...] = ({}, {"method": "gibbs"}, {"sampling_weights": 1})


@dataclass(frozen=True)
class Wanted:
    """In place of a value that only the user has."""

    description: str


@dataclass(frozen=True)
class Remedy:
    """New values for some options. None takes an option away."""

    changes: Mapping[str, Any] = field(default_factory=dict)
    when: str = ""  # the case that it is for, if it is not always right, such as "If they are groups"
    by_hand: str = ""  # a sentence, for what no option can do

    def applied(self, specification: Specification) -> Specification:
        return specification.but(**self.changes)


def use(**changes: Any) -> Remedy:
    return Remedy(changes)


def by_hand(sentence: str) -> Remedy:
    return Remedy(by_hand=sentence)


TEMPER = use(temperature="auto")
#: For rows that share noise with their neighbours, when no column says in what order or groups.
NAME_THE_ORDER = (
    use(time=Wanted("the rows' times or order")),
    Remedy({"clusters": Wanted("their labels")}, when="If they are groups, not a series"),
)


def offered(remedies: Iterable[Remedy], specification: Specification) -> tuple[Remedy, ...]:
    """The remedies in a form that the specification takes. Of one that it cannot take, there is only the reason."""
    return tuple(_enabled(remedy, specification) for remedy in remedies)


def _enabled(remedy: Remedy, specification: Specification) -> Remedy:
    refusals = []
    for enabler in _ENABLERS:
        candidate = replace(remedy, changes={**remedy.changes, **enabler})
        try:
            candidate.applied(specification)
        except InputError as refusal:
            refusals.append(str(refusal))
        else:
            return candidate
    first_sentence = refusals[0].split(". ")[0].removesuffix(".")
    return by_hand(_sentence(remedy.when, f"this fit cannot allow for that: {first_sentence}"))


def advice(remedies: Iterable[Remedy]) -> str:
    """The remedies in words, with options as Python spells them."""
    sentences = []
    for remedy in remedies:
        if remedy.by_hand:
            sentences.append(remedy.by_hand)
        if remedy.changes:
            sentences.append(_sentence(remedy.when, _instruction(remedy.changes)))
    return " ".join(sentences)


def _sentence(when: str, clause: str) -> str:
    if when:
        return f"{when}, {clause}."
    return f"{clause[0].upper()}{clause[1:]}."


def _instruction(changes: Mapping[str, Any]) -> str:
    asked = []
    spelled = []
    removed = []
    for name, value in changes.items():
        if value is None:
            removed.append(name)
        elif isinstance(value, Wanted):
            asked.append(f"give {value.description} as {name}=")
        elif is_literal(value):
            spelled.append(as_argument(name, value))
        else:
            spelled.append(f"{name}=")
    clauses = asked
    if spelled:
        clauses.append(f"use {' and '.join(spelled)}")
    if not clauses:
        return f"leave the {' and '.join(removed)} out"
    instruction = ", and ".join(clauses)
    if removed:
        instruction += f" in place of {' and '.join(removed)}="
    return instruction
