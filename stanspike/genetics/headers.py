"""Which column of a study's summary statistics plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..runtime.errors import InputError, check_choice, listing, suggestion

#: Each allele's frequency has a header of its own: that header, and those of the allele. A MAF is of no known allele.
FREQUENCY_OF = {
    "effect_allele_frequency": "effect_allele ea",
    "eaf": "effect_allele ea",
    "a1_freq": "a1",
    "a1freq": "allele1 a1",
    "freq1": "allele1 a1",
    "af1": "a1",
    "af_allele2": "allele2",
    "aaf": "alt",
    "af_alt": "alt",
    "alt_freq": "alt",
}

#: Each role's headers, in lower case, the preferred first. BOLT-LMM's GENPOS is in morgans, but it also has BP.
HEADERS = {
    "variant": "rsid rs_id snp id variant_id snpid markername rs variant variable markerid",
    "chromosome": "chromosome chrom chr",
    "position": "base_pair_location position pos bp ps genpos",
    "effect_allele": "effect_allele a1 allele1 ea alt",
    "other_allele": "other_allele a2 a0 allele0 allele2 nea non_effect_allele omitted ref",
    "z": "z zscore z_score z_stat t_stat",
    "beta": "beta b effect",
    "odds_ratio": "odds_ratio or hazard_ratio",
    "se": "standard_error se log(or)_se stderr sebeta",
    "p": "p_value p pval p-value pvalue p.value",
    "log10p": "neg_log_10_p_value log10p neg_log10_p",
    "n": "n obs_ct neff n_eff neff_half neffdiv2 nsum n_total totalsamplesize",
    "frequency": " ".join(FREQUENCY_OF),
    "test": "test",
}

#: Sets of headers, any of which shows that a program wrote the file.
_SIGNATURES = {
    "saige": ["af_allele2", "ac_allele2", "allele2 tstat p.value"],
    "htp": ["effect lci_effect uci_effect"],  # REGENIE's --htp
    "plink meta": ["n p(r)"],
    "metal": ["markername direction", "effect stderr direction", "effect stderr freq1"],
}

#: Where a program's headers mean something else than in ``HEADERS``.
_OWN_HEADERS = {
    "saige": {"effect_allele": "effect_allele allele2", "other_allele": "other_allele allele1"},
    "htp": {"variant": f"{HEADERS['variant']} name"},
    "plink meta": {"n": HEADERS["n"].removeprefix("n ")},  # its N counts studies
    "metal": {"n": f"{HEADERS['n']} weight"},
}

#: Headers of a variant's two alleles. If the user gives one a role, the other role goes to its partner.
_PARTNERS = [
    ("effect_allele", "other_allele"),
    ("effect_allele", "non_effect_allele"),
    ("ea", "nea"),
    ("a1", "a2"),
    ("a1", "a0"),
    ("a1", "omitted"),
    ("allele1", "allele0"),
    ("allele1", "allele2"),
    ("alt", "ref"),
]

#: A role that the user names, and the roles that are then not guessed, as they could be of another analysis.
_DISPLACES = {
    "z": ["beta", "odds_ratio", "se", "p", "log10p"],
    "beta": ["z", "odds_ratio"],
    "odds_ratio": ["z", "beta"],
    "se": ["z"],
    "p": ["log10p"],
    "log10p": ["p"],
}


def key(name: Any) -> str:
    """One spelling for a header."""
    return re.sub(r"\s+", "_", str(name).strip().lstrip("#").strip().casefold())


def check_given(given: Mapping[str, str]) -> None:
    """The argument ``columns``."""
    role_of: dict[str, str] = {}
    for role, name in given.items():
        check_choice("A key of columns", role, HEADERS)
        if key(name) in role_of:
            raise InputError(f"columns gives {name!r} two roles, {role_of[key(name)]} and {role}.")
        role_of[key(name)] = role


@dataclass
class Header:
    """A file's columns, and what they are taken for. No column has two roles."""

    names: list[Any]
    given: Mapping[str, str]  # by the user

    def __post_init__(self) -> None:
        self._by_key = {key(name): name for name in reversed(self.names)}
        self.program = self._program()
        self.roles = self._roles()

    def find(self, keys: str) -> Any:
        """The name of the first of these columns that the file has, or None."""
        return next((self._by_key[own] for own in keys.split() if own in self._by_key), None)

    def spare(self, keys: str) -> Any:
        """As ``find``, among the columns that have no role."""
        taken = {key(name) for name in self.roles.values()}
        return self.find(" ".join(own for own in keys.split() if own not in taken))

    def key_of(self, role: str) -> str | None:
        return key(self.roles[role]) if role in self.roles else None

    def has_effects(self) -> bool:
        has_sign = self.roles.keys() & {"beta", "odds_ratio"}
        has_strength = self.roles.keys() & {"se", "p", "log10p"}
        return "z" in self.roles or bool(has_sign and has_strength)

    def check(self, source: str) -> None:
        for role, name in self.given.items():
            if role not in self.roles:
                raise InputError(f"{source} has no column {name!r}.{suggestion(name, self.names)}")
        if not self.has_effects():
            raise InputError(
                f"{source} needs a column of z, or of beta or odds ratios with se, but has {listing(self.names, 12)}. "
                "Name them with columns=."
            )
        keys = [key(name) for name in self.names]
        repeated = [name for name in self.roles.values() if keys.count(key(name)) > 1]
        if repeated:
            raise InputError(f"{source} has more than one column {listing(repeated)}.")

    def _program(self) -> str | None:
        for program, signatures in _SIGNATURES.items():
            if any(set(signature.split()) <= self._by_key.keys() for signature in signatures):
                return program
        return None

    def _roles(self) -> dict[str, Any]:
        roles = {role: self._by_key[key(name)] for role, name in self.given.items() if key(name) in self._by_key}
        settled = set(self.given).union(*(_DISPLACES.get(role, []) for role in self.given))
        known = HEADERS | _OWN_HEADERS.get(self.program or "", {})
        for role, headers in known.items():
            if role in settled:
                continue
            taken = {key(name) for name in roles.values()}
            free = [own for own in (*self._partners(role), *headers.split()) if own not in taken]
            name = self.find(" ".join(free))
            if name is not None:
                roles[role] = name
        return roles

    def _partners(self, role: str) -> list[str]:
        """Headers for the role of one allele, if the user has named the other."""
        opposite = {"effect_allele": "other_allele", "other_allele": "effect_allele"}.get(role, "")
        if opposite not in self.given:
            return []
        named = key(self.given[opposite])
        if role == "effect_allele" and named == "ref" and "a1" in self._by_key:  # plink2 tests A1, not ALT
            return []
        return [own for pair in _PARTNERS if named in pair for own in pair if own != named]
