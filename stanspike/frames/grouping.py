"""Which variables make up each term, as a formula or ``groups=`` says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..runtime.compiled import Array
from ..runtime.errors import InputError, listing, suggestion
from .labels import Name, clean_name
from .schema import Schema, as_list, check_unique


def _spelling(name: Any) -> tuple[str, ...]:
    return tuple(sorted("".join(str(name).split()).replace('"', "'").replace("^", "**").split(":")))


def find_term(names: list[Name], wanted: Any, what: str) -> int:
    """A term by its name, whatever its spaces and the order of an interaction's parts."""
    if clean_name(wanted) in names:
        return names.index(clean_name(wanted))
    for t, name in enumerate(names):
        if _spelling(name) == _spelling(wanted):
            return t
    raise InputError(
        f"{what} names {wanted!r}, which is not a term.{suggestion(wanted, names)} The terms are {listing(names, 8)}."
    )


@dataclass
class Grouping:
    names: list[Name]
    members: list[Array]  # positions among the variables
    ancestors: list[list[int]]  # earlier terms that must be in for this one to be
    margins: list[list[int]]  # earlier terms that could take up a part of this one, depending on its coding
    sources: dict[Name, list[int]] = field(default_factory=dict)  # for each column that a formula reads, its terms

    @property
    def term_of(self) -> Array:
        """Each variable's term."""
        terms = np.arange(len(self.members)).repeat([len(own) for own in self.members])
        return terms[np.argsort(np.concatenate(self.members))]

    def locate(self, wanted: Any, schema: Schema, what: str) -> Array:
        """The terms that are named, or all of whose variables are; and their ancestors."""
        wanted = as_list(wanted, what)
        known = {*schema.names, *schema.levels} - {*self.names}
        named = [own for own in wanted if isinstance(own, str) and own not in known]
        terms = {find_term(self.names, own, what) for own in named}
        variables = schema.locate([own for own in wanted if own not in named] if named else wanted, what)
        for t in np.unique(self.term_of[variables]).tolist():
            if t not in terms and not np.isin(self.members[t], variables).all():
                raise InputError(f"{what} holds only a part of the term {self.names[t]!r}. Name the whole term.")
            terms.add(t)
        return np.array(sorted(terms.union(*(self.ancestors[t] for t in terms))), dtype=np.int64)


def source_columns(schema: Schema) -> Array:
    """For each variable, the position of the table's column that it comes from."""
    sizes = [len(schema.variables_of(own)) for own in schema.columns] if schema.levels else 1
    return np.arange(len(schema.columns)).repeat(sizes)


def read_groups(groups: Any, schema: Schema) -> Grouping:
    """Each column that no group takes is a term of its own, with all its levels."""
    if not isinstance(groups, Mapping):
        raise InputError(f"groups must be a dict from each group's name to its columns, not a {type(groups).__name__}.")
    names, variables = [clean_name(name) for name in groups], schema.names
    owner, position = np.full(len(variables), -1), {name: j for j, name in enumerate(variables)}
    for t, (name, wanted) in enumerate(groups.items()):
        members = schema.locate(wanted, f"The group {name!r}", position)
        if len(members) == 0:
            raise InputError(f"The group {name!r} has no columns.")
        for j in members[owner[members] >= 0][:1]:
            raise InputError(f"The groups {names[owner[j]]!r} and {name!r} overlap: both hold {variables[j]!r}.")
        owner[members] = t
    alone, place = np.unique(source_columns(schema)[owner < 0], return_inverse=True)
    owner[owner < 0] = len(names) + place
    for name in set(names) & {schema.columns[k] for k in alone}:
        raise InputError(f"The group {name!r} has the name of a column that is not wholly in it. Rename the group.")
    names += [schema.columns[k] for k in alone]
    check_unique(names, "groups")
    parts = np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])
    order = np.argsort([own[0] for own in parts])
    nothing: list[list[int]] = [[] for _ in order]
    return Grouping([names[t] for t in order], [parts[t] for t in order], nothing, nothing)
