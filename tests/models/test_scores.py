"""z-scores against correlations that may not be theirs; and credible sets."""

import numpy as np
import pytest
from helpers import z_scores
from scipy import special, stats

import stanspike as ss
from stanspike.models.finemapping import shortcut
from validation import loci
from validation.outcome import quietly

X = stats.zscore(loci.genotypes(np.random.default_rng(0), 600, 120))


def study(fault, seed=1, panel=300):
    return loci.locus(X, np.random.default_rng(seed), fault, panel)


def fit(z, correlation, n=loci.PEOPLE, **options):
    return ss.regress_summary(z=z, correlation=correlation, n=n, seed=0, **options)


@pytest.mark.parametrize("small", [1200, 20])
def test_consistent_scores_get_the_fit_of_their_sufficient_statistics(small, monkeypatch):
    monkeypatch.setattr(shortcut, "_SMALL", small)
    z, R, _ = study("none")
    n, found = loci.PEOPLE, fit(z, R)
    expected = ss.regress_summary((n - 1) * R, (n - 1) * z / np.sqrt(z**2 + n - 2), n - 1, n, seed=0)
    assert (found.trusted, found.notes) == (True, [])
    np.testing.assert_allclose(found.pip, expected.pip, atol=1e-6)
    assert "mismatch" in quietly(fit, *study("panel")[:2]).info


def test_the_mismatch_posterior_matches_a_direct_sum():
    z, R, _ = study("panel", panel=100)
    z, R, prior = z[:9] / 4, R[:9, :9], ss.Prior(0.2, slab_variance=1e-4)
    found = quietly(fit, z, R, 1e6, prior=prior, panel_size=10, tolerance=0.004)
    models, (a, s, _) = (np.arange(512)[:, None] >> np.arange(9)) & 1, found.info["mismatch"].values()

    def pip(noise):
        logs = [
            stats.multivariate_normal.logpdf(z, cov=noise + 100 * R * own @ R) + own.sum() * np.log(0.25)
            for own in models
        ]
        return special.softmax(logs) @ models

    assert z_scores(found, pip(a * R + s * np.eye(9))).max() < 4
    assert z_scores(found, pip(3 * a * R + s * np.eye(9))).max() > 6


@pytest.mark.parametrize("fault", ["panel", "flip", "half"])
def test_sets_cover_despite_a_fault(fault):
    studies = [study(fault, seed) for seed in range(12)]
    fits = [quietly(fit, own.z, own.correlation) for own in studies]
    score = loci.score([loci.positions(own.credible_sets()) for own in fits], [own.effects for own in studies])
    assert (score["coverage"] > 0.85, score["power"] > 0.6) == (True, True)


def test_a_flipped_allele_is_named_and_set_aside():
    z, R, effects = study("none")
    z[wrong := next(j for j in np.argsort(-np.abs(z)) if j not in effects)] *= -1
    with pytest.warns(ss.StanspikeWarning, match=f"Set aside.*'x{wrong}'"):
        found = fit(z, R)
    assert (found.pip.iloc[wrong], found.variants["status"].iloc[wrong]) == (0, "outlier")
    assert found.variants["expected_z"].iloc[wrong] == pytest.approx(-z[wrong], abs=1.5)
    assert effects <= set().union(*loci.positions(found.credible_sets()))


def test_sample_sizes_by_variant_explain_a_weaker_z():
    rng, effect = np.random.default_rng(0), 50
    cohorts = (X[:, effect] * 12 / np.sqrt(600) + rng.normal(size=(4, 600))) @ X / np.sqrt(600)
    partly = (rng.random(120) < 0.3) | (np.arange(120) == effect)
    z = np.where(partly, cohorts[0], cohorts.sum(axis=0) / 2)
    found = fit(z, np.corrcoef(X.T), np.where(partly, 50_000, 200_000))
    assert np.abs(z).argmax() != effect
    assert (found.credible_sets(), found.trusted) == ([["x50"]], True)


def test_a_background_absorbs_many_small_effects():
    rng, R = np.random.default_rng(0), np.corrcoef(X.T)
    z = R @ (rng.normal(0, 1.5, 120) + 30 * (np.arange(120) == 7)) + rng.normal(size=600) @ X / np.sqrt(600)
    assert fit(z, R, background=True).selected() == ["x7"] != quietly(fit, z, R).selected()


def test_slips_are_named():
    z, R, _ = study("none")
    rng = np.random.default_rng(0)
    for message, scores, matrix in [
        ("r², not r", z, R**2),
        ("different orders", rng.permutation(z), R),
        ("different alleles", z * rng.choice([-1, 1], 120), R),
    ]:
        with pytest.raises(ss.InputError, match=message):
            fit(scores, matrix)
    with pytest.warns(ss.StanspikeWarning, match="do not come from one sample|more than a model|Set aside"):
        assert not fit(z + rng.normal(0, 1.2, 120), R).trusted
    holed = R.copy()
    holed[3], holed[:, 3] = np.nan, np.nan
    with pytest.warns(ss.StanspikeWarning, match="rows of correlation are NaN: 'x3'"):
        found = fit(z, holed)
    assert (found.pip["x3"], found.credible_sets()) == (0, fit(z, R).credible_sets())


def test_a_signal_spread_over_more_columns_than_the_usual_candidates():
    rng = np.random.default_rng(0)
    variant = rng.binomial(2, 0.3, 300)
    found = ss.regress(
        np.c_[np.repeat(variant[:, None], 1300, axis=1), rng.normal(size=(300, 9))],
        variant + rng.normal(size=300),
        seed=0,
    )
    [row] = found.set_table().itertuples()
    assert (row.probability > 0.95, row.purity, row.size / 1300 > 0.95) == (True, pytest.approx(1), True)
