"""The specification of a regression: its options, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.priors import Prior
from ..frames.dataset import MISSING
from ..frames.schema import as_list
from ..likelihoods import find_family
from ..likelihoods.base import Family
from ..runtime.errors import InputError, check_choice, check_count, check_positive
from ..runtime.settings import Settings
from . import compatibility
from .options import BY_ROW, DECLARED, METHOD, Options, with_purpose
from .spelling import as_argument, changed_fields, command_line


def checked_prior(prior: Prior | None) -> Prior:
    if prior is None:
        return Prior()
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a stanspike.Prior, not {prior!r}.")
    return prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Specification(Options):
    """What is to be fitted. It cannot change, and cannot be made with options that do not go together.

    It has everything but the table and the response. What only those can show is checked when they are read.
    """

    def __post_init__(self) -> None:
        self._tidy()
        self._check_response()
        self._check_terms()
        compatibility.check_structures(self.family, self.structures)
        compatibility.method_options(self.method, **self.method_options)
        compatibility.check_method(self.family, self.method, self.shares_noise)

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Specification":
        """From those of the values that are options."""
        return cls(**{name: value for name, value in values.items() if name in DECLARED})

    def but(self, **changes: Any) -> "Specification":
        return replace(self, **changes)

    def _tidy(self) -> None:
        """Check each option alone, and give it one form. A seed is drawn if there is none, so that the fit repeats."""
        if not isinstance(self.frequencies, bool | np.bool_):
            raise InputError("frequencies must be True or False. Give the counts themselves as weights=.")
        if not isinstance(self.heredity, bool | np.bool_):
            raise InputError(f"heredity must be True or False, not {self.heredity!r}. Give a family as family=.")
        check_choice("missing", self.missing, MISSING)
        tidy = {
            "prior": checked_prior(self.prior),
            "always": as_list(self.always, "always"),
            "adjusted_for": check_count("adjusted_for", self.adjusted_for, least=0),
            "temperature": _checked_temperature(self.temperature),
            "seed": self.settings.seed,
        }
        for name in ("intercept", "standardize", "heredity", "frequencies", "background", "checks"):
            tidy[name] = bool(getattr(self, name))
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def _check_response(self) -> None:
        own = find_family(self.family).options
        for name in ("quantile", "trials", "event"):
            if getattr(self, name) is not None and name not in own:
                raise InputError(f"{name} does not apply to family={self.family!r}.")
        if self.family != "gaussian":
            compatibility.check_general_prior(self.prior, f"family={self.family!r}", "noise_variance" in own)

    def _check_terms(self) -> None:
        if self.groups is not None:
            compatibility.check_term_method(self.method, "groups")
        if self.formula is not None:
            compatibility.check_term_method(self.method, "a formula")

    @cached_property
    def settings(self) -> Settings:
        return Settings.checked(
            self.chains, self.draws, self.tolerance, self.max_steps, self.seed, self.n_jobs, self.progress
        )

    def likelihood(self) -> Family:
        kind: Any = find_family(self.family)
        if self.quantile is None:
            return kind()
        return kind(quantile=self.quantile)

    @property
    def method_options(self) -> dict[str, Any]:
        """Those that only some methods take, where they have a value."""
        values = {name: getattr(self, name) for name in with_purpose(METHOD) if name != "method"}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that have a value for each row, or name a column that does."""
        return {name: getattr(self, name) for name in BY_ROW if getattr(self, name) is not None}

    @cached_property
    def structures(self) -> tuple[str, ...]:
        """The options in use that give the rows a structure."""
        changed = self.changed()
        return tuple(name for name in compatibility.STRUCTURES if name in changed)

    @property
    def is_survey(self) -> bool:
        return self.sampling_weights is not None

    @property
    def shares_noise(self) -> bool:
        """Whether the rows are whitened by a covariance. A survey's clusters only widen its variance."""
        return not self.is_survey and any(name in compatibility.SHARED_NOISE for name in self.structures)

    @property
    def calibrates(self) -> bool:
        """Whether the temperature is matched to the sandwich variance.

        That is the default where ℓ is no likelihood: for a survey, and for a quantile whose scale is learned.
        """
        if self.temperature is not None:
            return self.temperature == "auto"
        return self.is_survey or (self.family == "quantile" and not self.prior.noise_variance)

    def changed(self) -> dict[str, Any]:
        changed = super().changed()
        if len(self.always) == 0:
            del changed["always"]
        if not changed_fields(self.prior):
            del changed["prior"]
        return changed

    def call(self) -> str:
        """The Python call. An option that holds data stands as its own name, as in ``weights=weights``."""
        options = self.changed()
        start = "ss.regress(X, y"
        if self.formula is not None:
            start = f"ss.regress_formula({options.pop('formula')!r}, data"
        return ", ".join([start, *(as_argument(name, value) for name, value in options.items())]) + ")"

    def flags(self) -> str:
        """The same for ``stanspike regress``, where such an option stands as its name in capitals."""
        return command_line(self.changed())

    def __repr__(self) -> str:
        return self.call()


def _checked_temperature(temperature: Any) -> float | str | None:
    if temperature is None:
        return None
    if isinstance(temperature, str):
        return check_choice("temperature, if not a number,", temperature, ["auto"])
    return check_positive("temperature", temperature)
