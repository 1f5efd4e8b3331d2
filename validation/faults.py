"""Deliberate faults in the real engines, for negative controls."""

from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np

from stanspike.mcmc.proposals import Tuner
from stanspike.reference import exact


def wrong_acceptance_ratio(factor: float = 4.0) -> AbstractContextManager[Any]:
    """The samplers misjudge by ``factor`` how often a deletion is proposed."""
    build = Tuner._build

    def faulty(*arguments: Any, **options: Any) -> Any:
        proposals = build(*arguments, **options)
        proposals.weight[-1], proposals.log_weight[-1] = factor, np.log(factor)
        return proposals

    return mock.patch.object(Tuner, "_build", faulty)


def dropped_determinant() -> AbstractContextManager[Any]:
    """Enumeration leaves |X'X + I/v| out of the marginal likelihood."""
    walk = exact._walk
    return mock.patch.object(exact, "_walk", lambda tree, *rest: walk(tree._replace(determinant=False), *rest))
