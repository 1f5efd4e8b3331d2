"""The noise's parameters, learned on a small model before the full posterior is sampled.

Columns and dependence explain each other away: a column that is constant within clusters can pass for their levels. So
the two are fitted in turn, and a column stays only if its evidence survives the uncertainty in the parameters.

Unless a limit here gives its source, it is a working choice. The cases with dependent rows in
validation/checks/honesty.py hold them all together; none has a study of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core.design import Design
from ..core.priors import Selection, Slab
from ..runtime.compiled import Array
from .base import Whitener
from .evidence import SmallModel
from .lattice import lattice, log_prior
from .modes import Mode, find_mode
from .stand_ins import StandIn

#: The most rounds of choosing columns and refitting the parameters.
_ROUNDS = 4
#: The first fit has no chosen columns and will be redone, so it stops at a step this long.
_ROUGH_STEP = 0.4
#: With no variance above this, the parameters are too well known for a few columns to sway them.
_FIRM_VARIANCE = 0.003

#: Columns that one round of forward selection chooses among.
_POOL = 150
#: A column that keeps less than this share of its squared length, given the support, is taken to lie in it.
_COLLINEAR = 1e-6
#: The small model has at most this many free columns, and this many rows for each column.
_LARGEST = 60
_ROWS_PER_COLUMN = 3
#: Columns that are let in against the odds, to see how far such columns could move the parameters.
_DOUBTFUL = 4
#: But none enters with a z² under this: two standard errors.
_LEAST_GAIN = 4

#: The most z² that a column is charged for leaning on the parameters: 2 log 9, so it then needs odds of 9.
_LARGEST_CHARGE = 4.4
#: Weak columns are dropped all at once if they are fewer than this, and each has degrees of freedom enough for its t
#: to be about normal. Otherwise dropping some may move the parameters, and save the others.
_FEW_WEAK = 5
_AMPLE_FREEDOM = 30

#: Error of measurement is tried if the steps' autocorrelations up to this lag show it by this many standard errors...
_LAGS = 8
_HINT = 2
#: ...and kept if it raises the log density by this. That stands in for a likelihood-ratio test, at χ² = 8.
_CLEAR_GAIN = 4

#: This share of the curvature's covariance is added to the moments from a coarse lattice, which may rest on one node.
_KEPT_COVARIANCE = 0.2
#: The nodes are widened so that each other point lies within √5 standard deviations.
_REACH = 5


def _hints_at_measurement_error(steps: Array) -> bool:
    """Such error makes the steps of an AR(1) correlate negatively with the next, and positively with later ones."""
    lags = range(1, min(_LAGS + 1, len(steps)))
    correlations = np.array([steps[lag:] @ steps[:-lag] for lag in lags]) / (steps @ steps)
    contrast = correlations[1:].sum() / np.sqrt(_LAGS - 1) - correlations[0]
    return contrast > _HINT / np.sqrt(len(steps))


@dataclass
class Pilot:
    """Chooses the small model's columns. It leaves ``stand_in`` matched to the last fit that it made."""

    design: Design
    stand_in: StandIn
    intercept: bool
    selection: Selection
    slab: Slab

    @property
    def model(self) -> SmallModel:
        return SmallModel(self.design, self.stand_in, self.intercept, self.slab)

    def search(self) -> tuple[Mode, Mode]:
        """The mode; and that of a model with some doubtful columns too, to show how far they could move it."""
        exact = self.stand_in.is_exact
        start = np.zeros(len(self.stand_in.covariance.names))
        mode = generous = find_mode(self.model, self.selection.always, start, _ROUGH_STEP)
        for attempt in range(_ROUNDS):
            first = attempt == 0
            firm = exact and mode.largest_variance < _FIRM_VARIANCE
            wants_doubtful = not firm and (first or not exact)
            support = self._forward(mode, _DOUBTFUL if wants_doubtful else 0)
            if not first and len(support) == len(mode.support):
                break
            before = mode
            generous = find_mode(self.model, support, mode.point)
            mode = self.prune(generous)
            still = exact and mode.distance(before.point) < 1
            if firm or still or set(mode.support) == set(before.support):
                break
        richer = self._with_measurement_error(mode)
        if richer is None:
            return mode, generous
        return self.prune(richer), richer

    def _prior_odds(self, variables: Array, others: int) -> Array:
        """The log odds of each variable's entering a model that has so many other free ones."""
        return self.selection.log_odds[variables] + self.selection.growth[others]

    def _pool(self, mode: Mode, whitener: Whitener) -> Array:
        """The columns outside the support that would add most to it, each by itself."""
        outside = self.selection.free.copy()
        outside[mode.support] = False
        if outside.sum() <= _POOL:
            return np.flatnonzero(outside)
        ones = np.ones((int(self.intercept), self.design.rows))
        known = whitener.apply(np.vstack([ones, self.design.take(mode.support), self.stand_in.response]))
        basis = np.linalg.qr(known.T)[0]  # its last vector is the direction of the residuals
        strength = np.empty(self.design.p)  # each column's squared partial correlation with the response

        def measure(part: slice, block: Array) -> None:
            block = whitener.apply(block)
            lengths = np.einsum("ij,ij->i", block, block)
            along = (block @ basis) ** 2
            left = np.maximum(lengths - along[:, :-1].sum(axis=1), _COLLINEAR * lengths + 1e-300)
            strength[part] = along[:, -1] / left

        self.design.map_blocks(measure)
        return np.argsort(-np.where(outside, strength, -1), kind="stable")[:_POOL]

    def _forward(self, mode: Mode, doubtful: int) -> Array:
        """The support and the columns that would enter it, one by one; then up to ``doubtful`` that fall short."""
        model = self.model
        whitener = self.stand_in.covariance.at(mode.point)
        variables = np.append(mode.support, self._pool(mode, whitener))
        slab = mode.evidence.slab
        gram = model.products(whitener, self.design.take(variables)).gram
        gram[:-1, :-1] += np.eye(len(variables)) / slab

        def regress_out(k: int) -> None:
            gram[:] -= np.outer(gram[k], gram[k] / max(gram[k, k], 1 / slab))

        chosen = list(range(len(mode.support)))
        for k in chosen:
            regress_out(k)
        fixed = len(self.selection.always)
        room = min(len(variables), fixed + _LARGEST, model.freedom // _ROWS_PER_COLUMN, self.selection.largest)
        while len(chosen) < room:
            precisions = np.maximum(gram.diagonal()[:-1], 1 / slab)
            noise = self.stand_in.noise or max(gram[-1, -1], 1e-300) / model.freedom
            gains = gram[-1, :-1] ** 2 / precisions / noise
            log_odds = (gains - np.log(precisions * slab)) / 2 + self._prior_odds(variables, len(chosen) - fixed)
            log_odds[chosen] = -np.inf
            best = int(log_odds.argmax())
            if log_odds[best] < 0:
                doubtful -= 1
            if doubtful < 0 or gains[best] < _LEAST_GAIN:
                break
            chosen.append(best)
            regress_out(best)
        return variables[chosen]

    def _staying_odds(self, mode: Mode) -> Array:
        """The log odds of each free column of the support, allowing for the uncertainty in the parameters.

        Its z² is replaced by what a t test with Satterthwaite's degrees of freedom gives. Where that takes much of the
        evidence, fixing the parameters would overstate it, so the column is charged half the loss again.
        """
        fixed = len(self.selection.always)
        free = mode.support[fixed:]
        evidence = mode.evidence
        freedom = mode.freedom[fixed:]
        variances = evidence.variances[fixed:]
        plain = evidence.coefficients[fixed:] ** 2 / variances / self.stand_in.temperature
        allowed = (freedom + 1) * np.log1p(plain / freedom)
        charge = np.clip((plain - allowed) / 2, 0, _LARGEST_CHARGE)
        log_factors = (allowed - charge - np.log(evidence.slab * evidence.noise / variances)) / 2
        return log_factors + self._prior_odds(free, len(free) - 1)

    def prune(self, mode: Mode) -> Mode:
        """Drop the columns that are less likely in than out, the weaker half at a time, and refit."""
        fixed = len(self.selection.always)
        while len(mode.support) > fixed:
            log_odds = self._staying_odds(mode)
            weak = log_odds < 0
            count = int(weak.sum())
            if count == 0:
                break
            all_at_once = count < _FEW_WEAK and (mode.freedom[fixed:][weak] > _AMPLE_FREEDOM).all()
            dropped = np.argsort(log_odds)[: count if all_at_once else (count + 1) // 2]
            mode = find_mode(self.model, np.delete(mode.support, fixed + dropped), mode.point)
        return mode

    def _with_measurement_error(self, mode: Mode) -> Mode | None:
        """If the data clearly show that a Gaussian series is seen with error, add that, and return the new mode."""
        plain = self.stand_in.covariance
        if plain.series is None or not self.stand_in.is_exact:
            return None
        layout = plain.series.layout
        if layout.regular:  # lags mean nothing at irregular times, so there it is always tried
            residuals = self.stand_in.response - mode.evidence.intercept
            residuals = residuals - mode.evidence.coefficients @ self.design.take(mode.support)
            steps = plain.at(mode.point).apply(residuals[None])[0, layout.order]
            if not _hints_at_measurement_error(steps):
                return None
        self.stand_in.covariance = plain.with_measurement_error()
        names = self.stand_in.covariance.names
        start = np.insert(mode.point, names.index("shock"), 0.0)
        start[names.index("memory")] += 1  # the error had hidden some of the autocorrelation
        richer = find_mode(self.model, mode.support, start)
        if richer.evidence.log_density > mode.evidence.log_density + _CLEAR_GAIN:
            return richer
        self.stand_in.covariance = plain
        return None

    def _moments(self, mode: Mode) -> tuple[Array, Array]:
        """The parameters' posterior mean and covariance, from a coarse lattice twice as wide in variance."""
        points, log_weights = lattice(mode.point, 2 * mode.covariance, fine=False)
        columns = self.design.take(mode.support)
        log_weights += [self.model.evidence(point, columns).log_density - log_prior(point) for point in points]
        weights = special.softmax(log_weights)
        centre = weights @ points
        return centre, _KEPT_COVARIANCE * mode.covariance + (points - centre).T * weights @ (points - centre)

    def nodes(self, mode: Mode, others: list[Array], temperature: float) -> tuple[Array, Array]:
        """Points, and their log prior weights, for integrating over the parameters. They reach the ``others`` too."""
        if mode.is_diffuse:
            centre, covariance = self._moments(mode)
        else:
            centre = mode.point
            covariance = mode.covariance
        reach = sum(np.outer(other - mode.point, other - mode.point) for other in others)
        return lattice(centre, covariance * temperature + reach / _REACH, fine=mode.is_diffuse)
