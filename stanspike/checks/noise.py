"""Checks of the noise's size and shape."""

import numpy as np

from ..specification.remedies import TEMPER, Remedy
from .case import Case
from .finding import Finding, Picture

_TRIMMED = 0.4377  # a normal's mean square within its central 80%


def _hidden(case: Case, spread: float) -> list[int]:
    """Variables that would stand out if the outliers were pulled in."""
    w, design = case.working, case.design
    clipped = np.clip(w.pearson - np.median(w.pearson), -1.5 * spread, 1.5 * spread) * w.present
    clipped = (clipped - clipped.mean()) / max(clipped.std(), 1e-300)
    squares = design.cross(clipped) ** 2 / np.maximum(design.diagonal, 1e-300)
    return [j for j in np.argsort(-squares)[:10].tolist() if squares[j] > w.bar and j not in w.variables]


def outliers(case: Case) -> Finding | None:
    """A few rows make up much more of a Gaussian fit's noise than chance would have them."""
    w = case.working
    if case.family != "gaussian" or w.dof < 8:
        return None
    used = np.flatnonzero(w.present & (w.leverage < 0.9))
    residuals = w.pearson[used] / np.sqrt(1 - w.leverage[used])
    squares = (residuals - np.median(residuals)) ** 2
    kept = int(0.8 * len(squares))
    if kept < 6 or w.rows.curvature.min() > 1e10:  # an exact fit leaves only rounding error
        return None
    robust = max(np.partition(squares, kept)[:kept].mean() / _TRIMMED, 1e-12 * squares.mean(), 1e-300)
    ratio = float(residuals.var() / robust)
    if ratio < max(1.4, np.exp(3.7 / np.sqrt(kept))) or (case.calibrated and case.robust_remedy() is TEMPER):
        return Finding(ratio)
    problem = (
        f"Outliers make the noise variance {ratio:.3g} times that of the other rows, which hides some effects and "
        f"can invent others. The largest is in {case.row_name(used[squares.argmax()])}."
    )
    picture = Picture.of(used + 1, residuals / np.sqrt(robust), "row", y_label="residual over its robust spread")
    variables = [*w.variables[w.free].tolist(), *_hidden(case, np.sqrt(robust))]
    return Finding(ratio, problem, variables, (case.robust_remedy(),), picture)


def dispersion(case: Case) -> Finding | None:
    """Counts vary more than their family allows: Pearson's statistic, over any temperature."""
    if not case.rigid:
        return None
    w = case.working
    information = w.rows.curvature * (w.weights / np.maximum(w.counts, 1e-300) if case.family == "binomial" else 1)
    damping = np.minimum(information / 0.1, 1)  # one count where almost none was expected must not decide
    total = max((damping * w.counts).sum() * w.dof / w.counts.sum(), 1e-300)
    ratio = float(damping @ w.residuals**2 / total)
    error = np.sqrt(w.counts @ (damping**2 * (2 + 1 / np.maximum(information, 1e-9)))) / total
    if ratio < max(1.2, 1 + 3.2 * error) or case.calibrated:
        return Finding(ratio)
    problem = f"The counts vary {ratio:.3g} times as much as the model allows, so the probabilities are too high."
    remedies: tuple[Remedy, ...] = (TEMPER,)
    if case.family == "poisson":
        remedies += (Remedy({"family": "negative_binomial"}, when="To predict as well"),)
    return Finding(ratio, problem, w.variables, remedies, Picture.of(w.rows.predictor, w.pearson, "linear predictor"))


def weights(case: Case) -> Finding | None:
    """``weights`` count rows, and these do not look like counts.

    The statistic is how much too small the variance is if each row is in fact one observation. Whole numbers are taken
    at their word here unless they are large and the data continuous; ``repeats`` looks at them more closely.
    """
    w = case.working
    given = case.weights
    if given is None:
        return None
    ratio = float(w.curvature @ w.residuals**2 / w.curvature.sum())
    whole = (given == given.round()).all()
    if whole and case.specification.frequencies:
        suspect = False
    elif whole:
        sample = [case.y, *case.design.take(np.arange(min(case.design.p, 30)), weighted=False)]
        continuous = any(len(np.unique(own)) > max(len(own) / 2, 20) for own in sample)
        suspect = continuous and bool(given[given > 0].mean() >= 3)
    else:
        suspect = ratio > 1.3
    if not suspect:
        return Finding(ratio)
    problem = (
        f"The weights make {len(given)} rows count as {given.sum():.6g} observations, but look relative. If so, the "
        f"variances are about {ratio:.3g} times too small."
    )
    remedies: tuple[Remedy, ...] = (case.as_survey(),)
    if whole:
        remedies += (Remedy({"frequencies": True}, when="If they count separate cases"),)
    return Finding(ratio, problem, w.variables, remedies, Picture.of(given, w.pearson, "weight"))
