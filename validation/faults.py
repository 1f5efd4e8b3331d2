"""Deliberate faults in the real engines, for negative controls."""

from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np

from stanspike.mcmc.general import expansion
from stanspike.mcmc.proposals import Tuner
from stanspike.mcmc.spiked import noise
from stanspike.mcmc.terms.tuning import TermTuner
from stanspike.reference import exact


def wrong_acceptance_ratio(factor: float = 4.0) -> AbstractContextManager[Any]:
    """The samplers misjudge by ``factor`` how often a deletion is proposed."""
    build = Tuner._build

    def faulty(*arguments: Any, **options: Any) -> Any:
        proposals = build(*arguments, **options)
        proposals.weight[-1], proposals.log_weight[-1] = factor, np.log(factor)
        return proposals

    return mock.patch.object(Tuner, "_build", faulty)


def wrong_correction(variance: float = 0.5) -> AbstractContextManager[Any]:
    """Leaps are proposed from a narrower quadratic than the one that their acceptance ratio allows for."""
    expand = expansion.expand

    def faulty(*arguments: Any) -> Any:
        model = (quadratic := expand(*arguments)).model
        return quadratic._replace(model=model._replace(response=model.response._replace(noise=variance)))

    return mock.patch.object(expansion, "expand", faulty)


def dropped_determinant() -> AbstractContextManager[Any]:
    """Enumeration leaves |X'X + I/v| out of the marginal likelihood."""
    walk = exact._walk
    return mock.patch.object(exact, "_walk", lambda tree, *rest: walk(tree._replace(determinant=False), *rest))


def wrong_family_move(coin: float = 0.05) -> AbstractContextManager[Any]:
    """Dropping a term with its parents tosses fair coins, but its ratio allows for ones that land so seldom."""
    schedule = TermTuner.schedule
    return mock.patch.object(TermTuner, "schedule", lambda *own: schedule(*own)._replace(toss=float(np.log(coin))))


def wrong_noise_prior(shape: float = 10.0) -> AbstractContextManager[Any]:
    """The columns whose noise should be free are held near the typical one."""
    return mock.patch.multiple(noise, FREE_SHAPE=shape, FREE_RATE=shape)
