"""Which variants are set aside, and what is said when one of them may be a cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stanspike as ss
from validation import loci
from validation.outcome import quietly

N, P = 8000, 48
NAMES = [f"rs{j}" for j in range(P)]


def blocks(seed):
    """Four blocks of twelve noisy copies of a founder."""
    rng = np.random.default_rng(seed)
    founders = (rng.random((2, N, 4)) < rng.uniform(0.15, 0.3, 4)).repeat(12, axis=2)
    return (founders ^ (rng.random(founders.shape) < rng.uniform(0.01, 0.05, P))).sum(axis=0, dtype=np.int8)


def study(X, effects, seed=0):
    """``effects`` gives the expected z of each."""
    y = stats.zscore(X)[:, list(effects)] @ list(effects.values()) / np.sqrt(N)
    r = pd.DataFrame(X).corrwith(pd.Series(y + np.random.default_rng(seed).normal(size=N)))
    columns = {"SNP": NAMES, "CHR": 1, "BP": 1000 * np.arange(1, P + 1), "A1": "A", "A2": "G", "N": N}
    return pd.DataFrame(columns).assign(Z=r * np.sqrt((N - 2) / (1 - r**2)))


def panel(folder, X, **alleles):
    """With the two alleles of some variants rewritten."""
    loci.write_bed(path := folder / "panel.bed", X, 1000 * np.arange(1, P + 1))
    table = pd.read_csv(path.with_suffix(".bim"), sep="\t", header=None)
    for name, pair in alleles.items():
        table.loc[table[1] == name, [4, 5]] = pair
    table.to_csv(path.with_suffix(".bim"), sep="\t", header=False, index=False)
    return path


def finemap(*arguments, **options):
    return quietly(ss.finemap, *arguments, seed=0, **options)


@pytest.mark.parametrize("pattern", ["stars", "slow decay", "haplotypes"])
@pytest.mark.parametrize("strength", ["z of 25 to 100", "30% of the trait"])
def test_a_strong_cause_is_not_taken_for_an_error(pattern, strength):
    locus, n = loci.strong_locus(np.random.default_rng(2), pattern, strength, "none")
    fit = ss.regress_summary(z=locus.z, correlation=locus.correlation, n=n, seed=0)
    assert sorted(loci.positions(fit.credible_sets())) == [[j] for j in sorted(locus.effects)]
    assert (fit.trusted, fit.notes) == (True, [])


@pytest.mark.parametrize("pattern", ["stars", "fast decay", "haplotypes"])
@pytest.mark.parametrize("strength", loci.STRENGTHS)
def test_a_flip_beside_a_strong_cause_is_told_from_it(pattern, strength):
    locus, n = loci.strong_locus(np.random.default_rng(1), pattern, strength, "flip")
    fit = quietly(ss.regress_summary, z=locus.z, correlation=locus.correlation, n=n, seed=0)
    sets = loci.positions(fit.credible_sets())
    assert len(fit.info["set_aside"]) == 1
    assert locus.effects <= set().union(*sets)
    assert len(sets) == len(locus.effects)


def test_wald_scores_are_straightened_and_t_statistics_are_not():
    def notes(strength):
        locus, n = loci.strong_locus(np.random.default_rng([1, 1]), "stars", strength, "none")
        fit = ss.regress_summary(z=locus.z, correlation=locus.correlation, n=n, seed=0)
        assert loci.score([loci.positions(fit.credible_sets())], [locus.effects])["coverage"] == 1
        return " ".join(fit.notes)

    assert "logistic" in notes("odds ratio of 2 to 8")
    assert notes("30% of the trait") == ""


def test_one_flip_at_the_centre_of_a_block_does_not_refuse_the_locus():
    rng = np.random.default_rng(0)
    centre = rng.random((2, N, 1)) < 0.3
    X = (centre ^ (rng.random((2, N, P)) < np.where(np.arange(P) == 5, 0, 0.03))).sum(axis=0)
    table = study(X, {20: 15})
    table.loc[5, "Z"] *= -1
    fit = finemap(table, np.corrcoef(X.T))
    assert (fit.info["set_aside"], fit.credible_sets(), fit.trusted) == (["rs5"], [["rs20"]], True)


def test_a_flipped_cause_fails_the_check_and_the_advice_mends_it():
    X = blocks(0)
    table = study(X, {5: 20, 30: 12})
    flipped = table.assign(Z=table["Z"].mask(table.index == 30, -table["Z"]))
    fit = finemap(flipped, np.corrcoef(X.T))
    assert (fit.trusted, fit.checks.loc["lead", "variables"]) == (False, ["rs30"])
    assert "change the sign" in fit.checks.loc["lead", "advice"]
    assert ss.finemap(table, np.corrcoef(X.T), seed=0).trusted


@pytest.mark.parametrize(
    ("studied", "known", "alignment"),
    [
        (("A", "T"), ("A", "T"), "same"),
        (("T", "A"), ("A", "T"), "same, other strand"),
        (("I", "D"), ("AT", "A"), "same"),
        (("D", "I"), ("AT", "A"), "same"),  # the letters mislead
        (("D", "R"), ("A", "ACC"), "same"),
        (("I", "D"), ("A", "G"), "same"),
    ],
)
def test_neighbours_settle_a_second_signals_alleles(studied, known, alignment, tmp_path):
    X = blocks(0)
    table = study(X, {5: 14, 30: 10})
    table.loc[30, ["A1", "A2"]] = studied
    fit = ss.finemap(table, panel=panel(tmp_path, X, rs30=known), seed=0)
    assert (sorted(fit.credible_sets()), fit.trusted) == ([["rs30"], ["rs5"]], True)
    assert fit.variants.loc["rs30", "alignment"] == alignment
    assert fit.coef["rs30"] > 0


def test_frequencies_settle_a_variant_without_neighbours(tmp_path):
    X = blocks(0)
    X[:, 30] = np.random.default_rng(0).binomial(2, 0.2, N)
    table = study(X, {5: 14, 30: 10})
    table.loc[30, ["A1", "A2"]] = "G", "C"
    path = panel(tmp_path, X, rs30=("C", "G"))
    fit = ss.finemap(table.assign(EAF=X.mean(axis=0) / 2), panel=path, seed=0)
    assert (fit.pip["rs30"] > 0.99, fit.variants.loc["rs30", "alignment"]) == (True, "same, other strand")
    for unsettled in (table, table.assign(EAF=1 - X.mean(axis=0) / 2)):  # the second has the other alleles'
        fit = finemap(unsettled, panel=path)
        assert (fit.trusted, fit.checks.loc["lead", "variables"]) == (False, ["rs30"])
        assert "keep_ambiguous=True" in fit.checks.loc["lead", "advice"]
    assert ss.finemap(table, panel=path, keep_ambiguous=True, seed=0).pip["rs30"] > 0.99


@pytest.mark.parametrize(("absent", "at_risk"), [(30, ["rs30"]), (5, ["rs5"]), (8, []), (33, []), (44, [])])
def test_an_absent_variant_is_flagged_only_if_it_may_be_a_cause(absent, at_risk):
    X = blocks(0)
    named = pd.DataFrame(np.corrcoef(X.T), NAMES, NAMES).drop(index=NAMES[absent], columns=NAMES[absent])
    fit = finemap(study(X, {5: 20, 30: 13}), named)
    assert (fit.checks.loc["lead", "variables"], fit.trusted) == (at_risk, not at_risk)


def test_a_signal_that_only_an_absent_variant_shows_is_flagged():
    X = blocks(0)
    X[:, 40] = np.random.default_rng(0).binomial(2, 0.2, N)
    matrix = np.corrcoef(X.T)
    matrix[40] = matrix[:, 40] = np.nan
    fit = quietly(ss.regress_summary, z=study(X, {5: 20, 40: 9})["Z"].to_numpy(), correlation=matrix, n=N, seed=0)
    assert (fit.trusted, fit.checks.loc["lead", "variables"]) == (False, ["x40"])


@pytest.mark.parametrize(("people", "other", "n"), [("EUR", "AFR", 489), ("EAS", "EUR", 481)])
def test_a_panel_of_another_ancestry_is_not_trusted(public, people, other, n):
    folder = public.DATA / "genetics"
    assert finemap(folder / f"{people}.gwas", panel=folder / f"{people}.bed", n=n).trusted
    assert not finemap(folder / f"{people}.gwas", panel=folder / f"{other}.bed", n=n).checks.loc["agreement", "passed"]


def test_z_scores_made_from_p_values_keep_the_second_signal(public):
    folder = public.DATA / "genetics"
    table = pd.read_csv(folder / "EUR.gwas", sep="\t")
    table["z"] = np.sign(table["z"]) * stats.norm.isf(stats.t.sf(table["z"].abs(), 487))
    fit = finemap(table, panel=folder / "EUR.bed", n=489)
    assert fit.info["variants"]["outlier"] == 0
    assert [{"rs1886340", "rs10914958"} & set(own) != set() for own in fit.credible_sets()] == [True, True]
