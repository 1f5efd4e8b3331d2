"""The noise's parameters, learned on a small model before the full posterior is sampled.

Columns and dependence explain each other away: a column that is constant within clusters can pass for their levels. So
the two are fitted in turn, and a column stays only if its evidence survives the uncertainty in the parameters.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.design import Design
from ..core.priors import Selection, Slab
from ..runtime.compiled import Array
from ..runtime.threads import thread_map
from .base import BOUND, Whitener, lattice, log_prior
from .panel import Panel
from .stand_ins import StandIn

_STEP = 0.05  # of differences in the parameters
_POOL = 150  # columns that one round of forward selection chooses among
_LARGEST = 60  # free columns in the small model


class Evidence(NamedTuple):
    """The small model at one point."""

    log_density: float  # of the point
    coefficients: Array
    variances: Array
    noise: float  # σ²
    slab: float  # v
    intercept: float


@dataclass(frozen=True)
class Mode:
    support: Array  # ``always``, then the chosen columns
    point: Array
    covariance: Array  # of the point
    evidence: Evidence
    freedom: Array  # Satterthwaite's degrees of freedom of each coefficient's variance
    settled: bool = True

    def distance(self, point: Array) -> float:
        """In standard deviations."""
        return float(np.sqrt((point - self.point) @ np.linalg.solve(self.covariance, point - self.point)))


def is_diffuse(mode: Mode) -> bool:
    return bool(mode.covariance.diagonal().max() > 0.3)


def without_first(gram: Array) -> Array:
    """The products of the other vectors, once the first is regressed out."""
    return gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:] / gram[0, 0])


@dataclass
class Pilot:
    design: Design
    stand_in: StandIn
    intercept: bool
    selection: Selection
    slab: Slab

    def products(self, whitener: Whitener, columns: Array) -> tuple[Array, Array, float]:
        """For the columns and then the response: their whitened products with the intercept regressed out, and the
        intercept's own (with itself first). Last, the log determinant, with the intercept's share.
        """
        block = np.empty((len(columns) + 2, self.design.rows))
        block[0], block[1:-1], block[-1] = 1, columns, self.stand_in.response
        block = whitener.apply(block)
        gram = block @ block.T
        if not self.intercept:
            return gram[1:, 1:], np.eye(len(gram))[0], whitener.log_determinant
        return without_first(gram), gram[0], whitener.log_determinant + np.log(gram[0, 0])

    def _evidence(self, point: Array, columns: Array) -> Evidence:
        """With θ, σ² and, on a grid, v integrated out."""
        gram, ones, log_determinant = self.products(self.stand_in.covariance.at(point), columns)
        slab, dof, known = self.slab, self.design.rows - self.intercept, self.stand_in.noise
        grid = slab.variance * np.exp(np.arange(-6, 24, 0.25) if slab.learned else np.zeros(1))
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        scores, precisions = gram[-1, :-1] @ vectors, np.maximum(values, 0) + 1 / grid[:, None]
        squares = np.maximum(gram[-1, -1] - (scores**2 / precisions).sum(axis=1), 1e-13 * gram[-1, -1])
        logs = (
            -(squares / known if known else dof * np.log(squares)) / 2 - np.log(precisions * grid[:, None]).sum(1) / 2
        )
        logs -= slab.shape * np.log(grid) + slab.scale / grid
        weights = np.exp(logs - logs.max())
        value, weights = logs.max() + np.log(weights.sum()) - log_determinant / 2, weights / weights.sum()
        noise, inverse = known or weights @ squares / dof, weights @ (1 / precisions)
        theta = vectors @ (scores * inverse)
        return Evidence(
            value + log_prior(point),
            theta,
            noise * vectors**2 @ inverse,
            noise,
            np.exp(weights @ np.log(grid)),
            (ones[-1] - ones[1:-1] @ theta) / ones[0],
        )

    def _newton(self, support: Array, columns: Array, point: Array) -> tuple[Mode, Array]:
        """What differences show at the point, and a step from it."""
        size, steps = len(point), _STEP * np.eye(len(point))
        pairs = list(combinations(range(size), 2))
        moves = [0 * point, *steps, *-steps, *(steps[a] + steps[b] for a, b in pairs)]
        threads = self.design.threads if self.design.rows > 20_000 else 1
        here, *moved = thread_map(lambda move: self._evidence(point + move, columns), moves, threads)
        ups, downs, gains = moved[:size], moved[size : 2 * size], [own.log_density - here.log_density for own in moved]
        up, down = np.reshape(gains[: 2 * size], (2, size))
        curvature = np.diag(-up - down)
        for (a, b), both in zip(pairs, gains[2 * size :], strict=True):
            curvature[a, b] = curvature[b, a] = up[a] + up[b] - both
        values, vectors = np.linalg.eigh(curvature / _STEP**2)
        covariance = vectors / np.maximum(np.abs(values), 0.15) @ vectors.T
        slopes = np.array([np.log(a.variances / b.variances) for a, b in zip(ups, downs, strict=True)]) / (2 * _STEP)
        freedom = 2 / ((covariance @ slopes * slopes).sum(axis=0) + 2 / self.design.rows)
        step = covariance @ (up - down) / (2 * _STEP)
        step = np.clip(point + step / max(np.abs(step).max() / 2, 1), -BOUND, BOUND) - point
        return Mode(support, point, covariance, here, freedom), step

    def fit(self, support: Array, point: Array, close: float = 0.15) -> Mode:
        """The most probable point for these columns, with the stand-in matched to the fit there."""
        columns, before = self.design.take(support), None
        for _ in range(150):
            mode, step = self._newton(support, columns, point)
            now, far = mode.evidence, mode.distance(point + step)
            while np.abs(step).max() > 0.15 and mode.distance(point + step) > 1:
                if (trial := self._evidence(point + step, columns)).log_density > now.log_density:
                    now = trial
                    break
                step = step / 2
            point, fitted = point + step, now.intercept + now.coefficients @ columns
            if self.stand_in.is_exact:
                if far < 0.3 or np.abs(step).max() < close:  # the step leaves about its square
                    return replace(mode, point=point)
                continue
            moved = (
                np.inf
                if before is None
                else np.abs((now.coefficients - before) / np.sqrt(now.variances)).max(initial=0)
            )
            if max(far, moved, self.stand_in.refresh(fitted, point, now.noise)) < 0.02:
                return replace(mode, point=point)
            before = now.coefficients
        return replace(mode, settled=far < 0.3)

    def _prior_odds(self, variables: Array, others: int) -> Array:
        return self.selection.log_odds[variables] + self.selection.growth[others]

    def _pool(self, mode: Mode, whitener: Whitener) -> Array:
        """The columns outside the support that would add most to it."""
        outside = self.selection.free.copy()
        outside[mode.support] = False
        if outside.sum() <= _POOL:
            return np.flatnonzero(outside)
        ones = np.ones((int(self.intercept), self.design.rows))
        known = whitener.apply(np.vstack([ones, self.design.take(mode.support), self.stand_in.response]))
        basis, strength = np.linalg.qr(known.T)[0], np.empty(self.design.p)

        def measure(part: slice, block: Array) -> None:
            block = whitener.apply(block)
            lengths, along = np.einsum("ij,ij->i", block, block), (block @ basis) ** 2
            strength[part] = along[:, -1] / np.maximum(lengths - along[:, :-1].sum(axis=1), 1e-6 * lengths + 1e-300)

        self.design.map_blocks(measure)
        return np.argsort(-np.where(outside, strength, -1), kind="stable")[:_POOL]

    def _forward(self, mode: Mode, doubtful: int) -> Array:
        """The support and the columns that would enter it, one by one; then up to ``doubtful`` that fall short."""
        whitener, count, fixed = self.stand_in.covariance.at(mode.point), len(mode.support), len(self.selection.always)
        variables = np.append(mode.support, self._pool(mode, whitener))
        gram, slab = self.products(whitener, self.design.take(variables))[0], mode.evidence.slab
        gram[:-1, :-1] += np.eye(len(variables)) / slab
        chosen, dof = list[int](), self.design.rows - self.intercept
        while len(chosen) < min(len(variables), max(count, min(fixed + _LARGEST, dof // 3, self.selection.largest))):
            k = len(chosen)
            if k >= count:
                own = np.maximum(gram.diagonal()[:-1], 1 / slab)
                gain = gram[-1, :-1] ** 2 / own / (self.stand_in.noise or max(gram[-1, -1], 1e-300) / dof)
                odds = (gain - np.log(own * slab)) / 2 + self._prior_odds(variables, k - fixed)
                odds[chosen] = -np.inf
                k = int(odds.argmax())
                doubtful -= odds[k] < 0
                if doubtful < 0 or gain[k] < 4:
                    break
            chosen.append(k)
            gram -= np.outer(gram[k], gram[k] / max(gram[k, k], 1 / slab))
        return variables[chosen]

    def prune(self, mode: Mode) -> Mode:
        """Drop the columns that are less likely in than out, the weaker half at a time.

        Where the parameters' uncertainty takes much of a column's evidence, fixing them would overstate it, so it then
        needs odds of up to 9 to stay.
        """
        fixed = len(self.selection.always)
        while len(free := mode.support[fixed:]):
            now, freedom = mode.evidence, mode.freedom[fixed:]
            variances = now.variances[fixed:]
            plain = now.coefficients[fixed:] ** 2 / variances / self.stand_in.temperature
            allowed = (freedom + 1) * np.log1p(plain / freedom)
            odds = (allowed - np.clip((plain - allowed) / 2, 0, 4.4) - np.log(now.slab * now.noise / variances)) / 2
            odds += self._prior_odds(free, len(free) - 1)
            if not (weak := int((odds < 0).sum())):
                break
            dropped = np.argsort(odds)[: weak if (freedom[odds < 0] > 30).all() and weak < 5 else (weak + 1) // 2]
            mode = self.fit(np.delete(mode.support, fixed + dropped), mode.point)
        return mode

    def _with_measurement_error(self, mode: Mode) -> Mode:
        """A series gains error of measurement only if the data show it clearly."""
        panel = self.stand_in.covariance
        if not (isinstance(panel, Panel) and self.stand_in.is_exact and panel.layout.times is not None):
            return mode
        residuals = self.stand_in.response - mode.evidence.intercept
        residuals = residuals - mode.evidence.coefficients @ self.design.take(mode.support)
        steps = panel.at(mode.point).apply(residuals[None])[0, panel.layout.order]
        # Such error makes the steps of an AR(1) correlate negatively with the next, and positively with later ones.
        lagged = np.array([steps[lag:] @ steps[:-lag] for lag in range(1, min(9, len(steps)))]) / (steps @ steps)
        if lagged[1:].sum() / np.sqrt(7) - lagged[0] > 2 / np.sqrt(len(steps)) or not panel.layout.regular:
            self.stand_in.covariance, start = replace(panel, measured=True), np.append(mode.point, 0.0)
            start[-2] += 1
            richer = self.fit(mode.support, start)
            if richer.evidence.log_density > mode.evidence.log_density + 4:
                return richer
        self.stand_in.covariance = panel
        return mode

    def search(self) -> tuple[Mode, Mode]:
        """The mode; and that of a model with some doubtful columns too, to show how far they could move it."""
        mode = generous = self.fit(self.selection.always, np.zeros(len(self.stand_in.covariance.names)), 0.4)
        for attempt in range(4):
            firm = self.stand_in.is_exact and mode.covariance.diagonal().max() < 0.003  # no few columns can sway it
            support = self._forward(mode, 0 if firm or (attempt and self.stand_in.is_exact) else 4)
            if attempt and len(support) == len(mode.support):
                break
            before, generous = mode, self.fit(support, mode.point)
            mode = self.prune(generous)
            still = self.stand_in.is_exact and mode.distance(before.point) < 1
            if firm or still or set(mode.support) == set(before.support):
                break
        richer = self._with_measurement_error(mode)
        return (mode, generous) if richer is mode else (self.prune(richer), richer)

    def nodes(self, mode: Mode, others: list[Array], temperature: float) -> tuple[Array, Array]:
        """Points, and their log prior weights, for integrating over the parameters. They reach the ``others`` too."""
        covariance, centre = mode.covariance, mode.point
        if diffuse := is_diffuse(mode):  # then far from normal: take its moments instead
            points, log_weights = lattice(centre, 2 * covariance, False)
            columns = self.design.take(mode.support)
            log_weights += [self._evidence(own, columns).log_density - log_prior(own) for own in points]
            weights = special.softmax(log_weights)
            centre = weights @ points
            covariance = 0.2 * covariance + (points - centre).T * weights @ (points - centre)
        reach = sum(np.outer(own - mode.point, own - mode.point) for own in others)
        return lattice(centre, covariance * temperature + reach / 5, diffuse)
