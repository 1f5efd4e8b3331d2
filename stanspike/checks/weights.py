"""Are the ``weights`` really counts of observations?

The fit takes them so. Survey weights given in their place make a few hundred rows count as thousands, and everything
looks certain. No published test asks this: the check reads the weights themselves. Fractions cannot be counts, and
large whole numbers are unlikely to be if the data are continuous. ``repeats`` looks more closely at other whole ones.

The statistic is how many times too small the variances are if each row is in fact one observation. That is about the
mean weight times Kish's design effect. The cure is ``sampling_weights=``, or for true counts ``frequencies=True``.
"""

import numpy as np

from ..specification.remedies import Remedy
from .case import Case
from .finding import Finding, Picture

HARMFUL = 1.3  # the factor in the variances that matters. Tuned
_LARGE = 3  # a mean weight. Measurements seldom come out the same so many times each
_FEW_VALUES = 20  # a column with no more may be discrete, however short the table
_MOST_COLUMNS = 30  # that are read in search of a continuous one


def weights(case: Case) -> Finding | None:
    """It applies to a fit with ``weights``."""
    given = case.weights
    if given is None:
        return None
    working = case.working
    ratio = float(working.curvature @ working.residuals**2 / working.curvature.sum())
    remedies: tuple[Remedy, ...] = (case.as_survey(),)
    if case.has_whole_weights:
        large = given[given > 0].mean() >= _LARGE
        suspect = large and not case.specification.frequencies and _has_continuous_data(case)
        remedies += (Remedy({"frequencies": True}, when="If they count separate cases"),)
    else:
        suspect = ratio > HARMFUL
    if not suspect:
        return Finding(ratio)
    problem = (
        f"The weights make {len(given)} rows count as {given.sum():.6g} observations, but look relative. If so, the "
        f"variances are about {ratio:.3g} times too small."
    )
    return Finding(ratio, problem, working.variables, remedies, Picture.of(given, working.pearson, "weight"))


def _has_continuous_data(case: Case) -> bool:
    """Whether y, or one of the first columns, has a different value in most rows. A frequency table's do not."""
    columns = case.design.take(np.arange(min(case.design.p, _MOST_COLUMNS)), weighted=False)
    many = max(len(case.y) / 2, _FEW_VALUES)
    return any(len(np.unique(values)) > many for values in (case.y, *columns))
