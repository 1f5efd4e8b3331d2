"""What goes with what: families, structures of the rows, and methods. The refusals and the manual's table read this."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

from ..core.priors import Prior
from ..runtime.errors import InputError, check_choice, listing

VARIATIONAL = ("skinny", "midsize", "full", "coupled")
_ASCENT = ("starts", "max_sweeps")
#: Each method, with the options that only it takes.
METHODS: dict[str, tuple[str, ...]] = {
    "gibbs": (),
    "paper": (),
    "exact": (),
    "stan": ("runner", "program"),
    "skinny": _ASCENT,
    "midsize": (*_ASCENT, "template"),
    "full": _ASCENT,
    "coupled": _ASCENT,
}
#: The methods that can move a term of several columns.
TERM_METHODS = ("gibbs", "exact", "stan")

#: The options that give the rows a structure. Those of ``SHARED_NOISE`` become parts of the noise's covariance.
SHARED_NOISE = ("clusters", "time", "kinship", "background")
STRUCTURES = ("weights", "sampling_weights", *SHARED_NOISE, "adjusted_for")
#: No two structures go together but these. With sampling weights, clusters are the design's units, and no covariance.
TOGETHER = (("clusters", "time"), ("sampling_weights", "clusters"), ("weights", "adjusted_for"))

_WEIGHTS = ("weights", "sampling_weights")
_PANELS = (*_WEIGHTS, "clusters", "time")
_SAMPLERS = ("gibbs", "paper")
_WITH_STAN = (*_SAMPLERS, "stan")


@dataclass(frozen=True)
class Support:
    """What a family takes. The defaults need nothing of it but its likelihood."""

    structures: tuple[str, ...] = _WEIGHTS
    methods: tuple[str, ...] = _SAMPLERS
    methods_with_shared_noise: tuple[str, ...] = ("gibbs",)


FAMILIES = {
    "gaussian": Support(STRUCTURES, tuple(METHODS), tuple(METHODS)),
    "student": Support(_PANELS, _WITH_STAN),
    "binomial": Support(_PANELS, _WITH_STAN),
    "poisson": Support(_PANELS, _WITH_STAN),
    "negative_binomial": Support(_PANELS, _SAMPLERS),
    "quantile": Support(_WEIGHTS, _SAMPLERS),
    "cox": Support(_WEIGHTS, _WITH_STAN),
    "ordinal": Support(_WEIGHTS, _WITH_STAN),
}


def support(family: str) -> Support:
    return FAMILIES.get(family, Support())


def check_structures(family: str, structures: tuple[str, ...]) -> None:
    """``structures`` are those in use, in the order of ``STRUCTURES``."""
    for name in structures:
        design_units = name == "clusters" and "sampling_weights" in structures
        if name not in support(family).structures and not design_units:
            raise InputError(_unsupported(family, name))
    for first, second in combinations(structures, 2):
        if (first, second) not in TOGETHER:
            raise InputError(f"{first} and {second} cannot be used together.")


def _unsupported(family: str, structure: str) -> str:
    able = ", ".join(name for name, own in FAMILIES.items() if structure in own.structures)
    message = f"{structure} is not supported for family={family!r}, only for {able}."
    if structure == "clusters":
        message += " Add sampling_weights=1 for a design-based allowance, which any family takes."
    return message


def check_method(family: str, method: str, shared_noise: bool = False) -> None:
    if shared_noise:
        choices = support(family).methods_with_shared_noise
        check_choice(f"For family={family!r} with clusters or time, method", method, choices)
    else:
        check_choice(f"For family={family!r}, method", method, support(family).methods)


def check_term_method(method: str, source: str) -> None:
    """``source`` names what made the terms."""
    if method not in TERM_METHODS:
        raise InputError(f"method={method!r} does not take {source}. Use {listing(TERM_METHODS)}.")


def method_options(method: str, **options: Any) -> dict[str, Any]:
    """Those of the options that have a value, which must be the method's own."""
    check_choice("method", method, METHODS)
    valued = {name: value for name, value in options.items() if value is not None}
    for name in valued:
        if name not in METHODS[method]:
            raise InputError(f"{name} does not apply to method={method!r}.")
    return valued


def check_general_prior(prior: Prior, what: str, has_noise: bool = False) -> None:
    """Refuse the parts of a prior that only a Gaussian response has. ``what`` names the response."""
    if prior.slab == "g":
        raise InputError(f"slab='g' is for the Gaussian family only, not {what}.")
    if not has_noise and prior.noise_variance not in (None, 1):
        raise InputError(f"noise_variance must be left out (or be 1), as {what} has no noise variance.")
