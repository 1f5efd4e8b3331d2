"""Parts that the package does not know of, defined here alone, against dense matrices and a hand-made kinship."""

import itertools
import pickle
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import standardized, z_scores
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import stanspike as ss
from stanspike.dependence.base import Latent
from stanspike.dependence.lattice import lattice, log_prior
from stanspike.dependence.panel import Filtered, Layout
from stanspike.dependence.parts.known import KnownMatrix
from stanspike.dependence.parts.levels import Levels
from stanspike.dependence.spectral import Rotated
from stanspike.dependence.sums import Sum, parts_of
from stanspike.models.regression import covariance


def indicators(codes):
    return sparse.coo_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def same(codes):
    return np.equal.outer(codes, codes).astype(float)


@dataclass
class Label:
    """A level for each label."""

    name: str
    codes: np.ndarray

    @property
    def names(self):
        return [self.name]

    def describe(self, point):
        return {f"{self.name}_variance": self.variance(point)}

    def variance(self, point):
        return np.exp(point[0])

    def share(self, point):
        return Latent(indicators(self.codes), sparse.eye_array(self.codes.max() + 1) / self.variance(point))


@dataclass
class Field:
    """A Markov field on a square grid of cells, with a variance and a range."""

    cells: np.ndarray
    side: int

    names = ("field", "range")

    def describe(self, point):
        return {"field_variance": np.exp(point[0]), "range": np.exp(point[1])}

    def variance(self, point):
        return np.exp(point[0])  # an upper bound, as nothing here predicts from a field

    def share(self, point):
        steps = sparse.eye_array(self.side - 1, self.side) - sparse.eye_array(self.side - 1, self.side, k=1)
        laplacian = sparse.kronsum(steps.T @ steps, steps.T @ steps)
        loadings = indicators(self.cells)
        loadings.resize((len(self.cells), self.side**2))
        return Latent(loadings, (sparse.eye_array(self.side**2) + np.exp(point[1]) * laplacian) / np.exp(point[0]))


def dense_share(part, point):
    loadings, precision = part.share(point)
    return loadings @ np.linalg.solve(precision.toarray(), loadings.toarray().T)


ROWS = 18


def random_sum(rng, clustered, series, related, extras, scaled):
    """The sum, a point, and the dense covariances of its series, of its other parts and of the rows' own noise."""
    codes = rng.integers(1 + 3 * clustered, size=ROWS)
    times = rng.permutation(30)[:ROWS]
    layout = Layout(codes if clustered else None, None if series == "none" else times, 1.0, True)
    parts = parts_of(layout)
    kinship = np.cov(rng.normal(size=(ROWS, 6)))
    if related:
        parts.append(KnownMatrix.of("kinship", *np.linalg.eigh(kinship)))
    added = [Label("school", rng.integers(5, size=ROWS)), Field(rng.integers(9, size=ROWS), 3)][:extras]
    parts = [[*parts, *added][k] for k in rng.permutation(len(parts) + extras)]
    total = Sum(ROWS, parts, rng.uniform(0.5, 2, ROWS) if scaled and series != "plain" else None)
    total = {"latent": total.as_latent(), "measured": total.with_measurement_error()}.get(series, total)
    point = rng.normal(0, 2, len(total.names))
    found = total.describe(point)
    lags = np.abs(np.subtract.outer(times, times))
    in_time = same(codes) * found.get("series_variance", 0) * found.get("autocorrelation", 0) ** lags
    others = found.get("cluster_variance", 0) * same(codes) + found.get("kinship_variance", 0) * kinship
    others += sum(dense_share(part, total.point_of(part, point)) for part in added)
    own = total.own_variance(point) * np.diag(np.ones(ROWS) if total.variances is None else total.variances)
    return total, point, in_time, others, own


SUMS = {
    "seed": st.integers(0, 1000),
    "clustered": st.booleans(),
    "series": st.sampled_from(["none", "plain", "measured", "latent"]),
    "related": st.booleans(),
    "extras": st.integers(1, 2),
}


@settings(deadline=None)
@given(scaled=st.booleans(), **SUMS)
def test_any_sum_whitens_as_a_dense_cholesky_does(seed, **kind):
    rng = np.random.default_rng(seed)
    total, point, *terms = random_sum(rng, **kind)
    root = np.linalg.cholesky(sum(terms))
    vectors = rng.normal(size=(ROWS, ROWS))
    expected = linalg.solve_triangular(root, vectors.T, lower=True).T
    whitener = total.at(point)
    white = whitener.apply(vectors)
    assert white.shape == expected.shape
    np.testing.assert_allclose(white @ white.T, expected @ expected.T, rtol=1e-6, atol=1e-6)
    assert whitener.log_determinant == pytest.approx(2 * np.log(root.diagonal()).sum(), abs=1e-7)


@settings(deadline=None)
@given(hidden=st.integers(0, 3), **SUMS)
def test_any_sum_smooths_and_fills_in_hidden_rows(seed, hidden, **kind):
    rng = np.random.default_rng(seed)
    total, point, in_time, others, own = random_sum(rng, scaled=True, **kind)
    variances = np.ones(ROWS) if total.variances is None else total.variances
    smoother = replace(total, variances=np.where(np.arange(ROWS) < hidden, np.inf, variances)).smoother(point)
    shared = in_time + others
    inverse = np.pad(np.linalg.inv((shared + own)[hidden:, hidden:]), (hidden, 0))
    values = rng.normal(size=ROWS)
    expected = [shared @ inverse @ values, others @ inverse @ values]
    np.testing.assert_allclose(smoother.smooth(values), expected, atol=1e-6)
    np.testing.assert_allclose(smoother.uncertainty(), np.diag(shared - shared @ inverse @ shared), atol=1e-6)


def test_the_quick_paths_are_taken_and_a_clash_is_refused():
    codes = np.arange(6) // 2
    for layout in (Layout(codes, None), Layout(None, np.arange(6)), Layout(codes, np.arange(6))):
        total = Sum(6, parts_of(layout))
        assert isinstance(total.at(np.zeros(len(total.names))), Filtered)
    assert isinstance(Sum(6, [KnownMatrix.of("kinship", *np.linalg.eigh(same(codes)))]).at(np.zeros(1)), Rotated)
    with pytest.raises(ValueError, match="name their parameters differently"):
        Sum(6, [Levels("cluster", codes), Label("cluster", codes)])


def test_a_precision_that_is_not_positive_is_refused():
    class Negative(Label):
        def variance(self, point):
            return -10.0

    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        Sum(6, [Negative("school", np.arange(6) // 2)]).at(np.zeros(1))


@pytest.mark.parametrize("size", range(1, 9))
def test_the_lattice_integrates_any_number_of_parameters(size):
    points, log_weights = lattice(np.ones(size), np.eye(size), fine=True)
    log_weights -= [log_prior(point) + ((point - 1) ** 2).sum() / 2 for point in points]
    weights = special.softmax(log_weights)
    np.testing.assert_allclose(weights @ points, 1, atol=0.05)
    np.testing.assert_allclose((points - 1).T * weights @ (points - 1), np.eye(size), atol=0.1)


def test_a_large_field_with_two_labels_stays_sparse():
    rng = np.random.default_rng(0)
    n = 10_000
    parts = [Levels("cluster", np.arange(n) // 5), Label("year", rng.integers(10, size=n)), Field(np.arange(n), 100)]
    tracemalloc.start()
    smoother = Sum(n, parts, np.ones(n)).smoother(np.zeros(4))
    smoother.apply(rng.normal(size=(3, n)))
    smoother.uncertainty()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2  # an eighth of a square matrix


@pytest.fixture
def add_parts(monkeypatch):
    """The one edit that a new part needs in the model."""
    readers = covariance.READERS
    return lambda *parts: monkeypatch.setattr(covariance, "READERS", [*readers, lambda *_: parts])


def crossed(n, pupils, schools):
    rng = np.random.default_rng(1)
    pupil = rng.permutation(n) % pupils
    school = rng.permutation(n) % schools
    X = standardized(
        rng.normal(size=(pupils, 4))[pupil] + rng.normal(size=(schools, 4))[school] + rng.normal(size=(n, 4))
    )
    y = 0.5 * X[:, 0] + 0.8 * rng.normal(size=pupils)[pupil] + rng.normal(size=schools)[school] + rng.normal(size=n)
    return X, y, pupil, school


def test_a_second_label_gives_the_posterior_of_quadrature(add_parts):
    X, y, pupil, school = crossed(40, 8, 7)
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    slabs = 0.5 * np.einsum("mj,ij,kj->mik", models, X, X, optimize=True)
    both = np.array([np.ones(40), y])
    logs = []
    for point in itertools.product(np.arange(-11, 7, 0.9), repeat=2):
        V = np.eye(40) + np.exp(point[0]) * same(pupil) + np.exp(point[1]) * same(school) + slabs
        (oo, oy), (_, yy) = (both @ np.linalg.solve(V, both.T[None])).transpose(1, 2, 0)
        fit = -(np.linalg.slogdet(V)[1] + np.log(oo) + 39 * np.log(yy - oy**2 / oo)) / 2
        logs.append(fit + models.sum(axis=1) * np.log(0.4 / 0.6) - np.log(np.cosh(np.array(point) / 2)).sum())
    pip = special.softmax(logs).sum(axis=0) @ models
    options = {"prior": ss.Prior(0.4, slab_variance=0.5), "seed": 0, "tolerance": 0.004, "checks": False}
    assert z_scores(ss.regress(X, y, clusters=pupil, **options), pip, 0.003).max() > 10  # without the second label
    add_parts(Label("school", school))
    found = ss.regress(X, y, clusters=pupil, **options)
    assert found.info["dependence"] == "integrated"
    assert z_scores(found, pip, 0.003).max() < 4


def test_a_second_label_is_the_kinship_of_both(add_parts, tmp_path):
    X, y, pupil, school = crossed(300, 50, 25)
    add_parts(Label("school", school))
    fit = ss.regress(X, y, clusters=pupil, method="exact", checks=False)
    found = fit.parameter_draws().median()
    add_parts()
    kinship = found["cluster_variance"] * same(pupil) + found["school_variance"] * same(school)
    twin = ss.regress(X, y, kinship=kinship, method="exact", checks=False)
    assert twin.parameter_draws()["kinship_variance"].median() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(fit.pip, twin.pip, atol=0.005)
    np.testing.assert_allclose(fit.coef, twin.coef, atol=0.005)

    intervals = fit.predict_interval(X[:50])
    assert np.diff(intervals).mean() == pytest.approx(np.diff(twin.predict_interval(X[:50])).mean(), rel=0.03)
    fit.save(tmp_path / "fit")
    for copy in (ss.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.predict_interval(X[:50]), intervals)
    with pytest.raises(ss.InputError, match="only for unrelated rows"):
        fit.predict(X, clusters=pupil)


@pytest.mark.parametrize("family", ["student", "binomial", "poisson"])
def test_other_families_take_a_new_part(family, add_parts, monkeypatch):
    """The same label, whitened by the Kalman filter and by the sparse update."""
    X, y, pupil, _ = crossed(200, 25, 10)
    y = {"student": y, "binomial": y > 0, "poisson": np.random.default_rng(0).poisson(np.exp(y / 2))}[family]
    options = {"clusters": pupil, "always": [0, 1, 2, 3], "seed": 0, "draws": 1000, "checks": False}
    expected = ss.regress(X, y, family, **options)
    monkeypatch.setattr(covariance, "READERS", [lambda *_: [Label("cluster", pupil)]])
    found = ss.regress(X, y, family, **options)
    np.testing.assert_allclose(found.coef, expected.coef, atol=0.02)
    np.testing.assert_allclose(found.parameter_draws().median(), expected.parameter_draws().median(), 0.15, 0.02)


def test_five_parameters_are_learned_and_integrated_over(add_parts):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(900), 15)
    labels = {"year": year, "auditor": rng.integers(30, size=900), "bank": rng.integers(30, size=900)}
    X = rng.normal(size=(900, 3)) + rng.normal(size=(15, 3))[year]
    series = rng.normal(size=(60, 15)) @ np.linalg.cholesky(linalg.toeplitz(0.6 ** np.arange(15))).T
    y = X[:, 0] + series.ravel() + sum(rng.normal(size=60)[codes] for codes in (firm, *labels.values()))
    add_parts(*(Label(name, codes) for name, codes in labels.items()))
    fit = ss.regress(X, y, clusters=firm, time=year, seed=0)
    assert fit.trusted
    assert fit.info["dependence"] == "integrated"
    assert (fit.pip > 0.5).tolist() == [True, False, False]
    draws = fit.parameter_draws()
    truth = {"autocorrelation": 0.6} | {f"{name}_variance": 1 for name in ("cluster", "series", *labels)}
    for name, value in truth.items():
        assert draws[name].quantile(0.001) < value < draws[name].quantile(0.999), name
