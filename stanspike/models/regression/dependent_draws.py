"""From an engine's draws on whitened rows to what a fit reports of its dependence, and keeps for predictions.

``unit`` is always that in which the engine measured the stand-in's response.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.design import Design
from ...core.draws import Posterior
from ...dependence.effects import Effects, History, KinshipEffects, MarginalEffects, PanelEffects
from ...dependence.parts.known import KnownMatrix
from ...dependence.parts.levels import Levels
from ...dependence.parts.series import MeasuredSeries, Series
from ...dependence.stand_ins import StandIn
from ...dependence.sums import Sum, parts_of
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from .responses import Regression, add_intercept

#: Nodes that cover the posterior share its draws. If one has more than this share, the posterior lies beyond them.
#: The figure is a working choice.
_MOST_AT_ONE_NODE = 0.7


class Response(NamedTuple):
    """The user's response. The stand-in's is measured from ``origin``, in this ``unit``."""

    given: Array
    origin: float
    unit: float
    notes: list[str]  # the family's, on reading it


@dataclass
class Sampled:
    posterior: Posterior
    points: Array  # by node; only the mode, if the parameters were fixed
    nodes: Array  # each draw's
    ones: Array  # by node: the whitened intercept's products with itself, the columns and the response


def add_intercept_draws(sampled: Sampled, unit: float, settings: Settings) -> None:
    """Given θ and the node, the intercept is normal about 1'V⁻¹(y − Xθ) / 1'V⁻¹1, with variance σ² / 1'V⁻¹1."""
    draws = sampled.posterior.draws
    precisions = sampled.ones[sampled.nodes, 0]
    add_intercept(sampled.posterior, precisions, settings)
    entries = draws.coefficients.tocoo()
    with_columns = sampled.ones[sampled.nodes[entries.row], 1 + entries.col]
    explained = np.bincount(entries.row, entries.data * with_columns, entries.shape[0])
    draws.scalars["intercept"] += (sampled.ones[sampled.nodes, -1] / unit - explained) / precisions


def _parameter_draws(sampled: Sampled, covariance: Sum, noise: Array) -> dict[str, Array]:
    """The parameters as users know them, given the draws of σ² in their units."""
    by_node = [covariance.describe(point) for point in sampled.points]
    draws = {}
    for name in by_node[0]:
        values = np.array([described[name] for described in by_node])[sampled.nodes]
        draws[name] = values * noise if name.endswith("variance") else values
    return draws


def _say_how_treated(sampled: Sampled, parameters: dict[str, Array], settled: bool) -> None:
    """Whether the parameters were integrated over or fixed, and any doubt about that."""
    posterior = sampled.posterior
    integrated = len(sampled.points) > 1
    posterior.info["dependence"] = "integrated" if integrated else "plug-in"
    if not integrated:
        estimates = ", ".join(f"{name.replace('_', ' ')} {np.median(draws):.3g}" for name, draws in parameters.items())
        posterior.note(f"The dependence is fixed at its estimate, not integrated over: {estimates}.")
    if not settled:
        posterior.doubt("The estimate of the dependence did not settle.")
    elif integrated and np.bincount(sampled.nodes).max() > _MOST_AT_ONE_NODE * len(sampled.nodes):
        posterior.doubt("The dependence lies outside the range of values that was integrated over.")


def add_dependence(
    sampled: Sampled, r: Regression, stand_in: StandIn, response: Response, unit: float, settled: bool
) -> None:
    """Add the covariance's parameters and the family's to the draws, in the user's units, with notes on them."""
    posterior = sampled.posterior
    scalars = posterior.draws.scalars
    noise = scalars["noise_variance"] * (unit * response.unit) ** 2
    parameters = _parameter_draws(sampled, stand_in.covariance, noise)
    scalars.update(parameters)
    _say_how_treated(sampled, parameters, settled)
    series = stand_in.covariance.series
    if series is not None:
        step = f"{series.layout.step:.6g}"
        posterior.info["time_step"] = step if r.rows.clock == "number" else f"{step} {r.rows.clock}"
    if stand_in.is_exact:
        return
    del scalars["noise_variance"]
    if r.family.linear:
        scalars["scale"] = np.sqrt(noise)
    for name, value in stand_in.parameters.items():
        scalars[name] = np.full(len(noise), value)
    posterior.note(*response.notes, "With dependent rows, this likelihood is approximated by a normal one at the fit.")


def _is_panel(r: Regression, covariance: Sum) -> bool:
    """Whether the parts are those of the rows' layout, and no others."""
    if r.rows.layout is None:
        return False
    only_those_kinds = all(isinstance(part, Levels | Series) for part in covariance.parts)
    return only_those_kinds and len(covariance.parts) == len(parts_of(r.rows.layout))


def _panel_effects(sampled: Sampled, r: Regression, stand_in: StandIn, response: Response) -> PanelEffects:
    layout = r.rows.layout
    assert layout is not None
    covariance = stand_in.covariance
    history = History(
        labels=r.rows.labels or [],
        codes=layout.codes,
        times=layout.times,
        response=response.origin + response.unit * stand_in.response,
        variances=np.ones(covariance.rows) if covariance.variances is None else covariance.variances,
    )
    return PanelEffects(
        clustered=layout.codes is not None,
        clock=r.rows.clock,
        step=layout.step,
        regular=layout.regular,
        latent=not r.family.linear,
        measured=isinstance(covariance.series, MeasuredSeries),
        points=sampled.points,
        nodes=sampled.nodes,
        history=history,
    )


def _kinship_effects(
    sampled: Sampled, design: Design, known: KnownMatrix, y: Array, unit: float, row_labels: list[str] | None
) -> KinshipEffects:
    """The best linear predictor's weights, (τ²/σ²) V⁻¹ times the residuals, at the median point and the mean fit."""
    posterior = sampled.posterior
    point = np.median(sampled.points[sampled.nodes], axis=0)
    used = np.flatnonzero(posterior.mean)
    fitted = design.combine(used, posterior.mean[used]) + np.mean(posterior.draws.scalars.get("intercept", 0))
    whitener = known.rotated(point)
    weights = known.ratio(point) * whitener.apply(whitener.apply(y - unit * fitted))  # this W is symmetric
    shift = 0.0
    background = known.name == "background"
    if background:  # K = XX'/p, so the weights can be moved from the rows to the columns as they were given
        weights = design.cross(weights) / design.usable.sum() / design.scale
        shift = -float(weights @ design.center)
    left = float(np.mean(1 / whitener.precisions()) - 1)  # a row's variance given the others, less its own noise
    return KinshipEffects(background, weights, shift, row_labels, known.variance(point), left)


def effects_of(
    sampled: Sampled, r: Regression, stand_in: StandIn, response: Response, unit: float, row_labels: list[str] | None
) -> Effects:
    """What predictions need. A panel, or a known matrix alone, can relate new rows to the old; other sums cannot."""
    covariance = stand_in.covariance
    if _is_panel(r, covariance):
        return _panel_effects(sampled, r, stand_in, response)
    first, *others = covariance.parts
    if isinstance(first, KnownMatrix) and not others and stand_in.is_exact:
        return _kinship_effects(sampled, r.design, first, stand_in.response, unit, row_labels)
    return MarginalEffects.of(covariance, sampled.points, sampled.nodes)
