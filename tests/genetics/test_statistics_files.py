"""What each program's summary statistics mean."""

import numpy as np
import pandas as pd
import pytest
from cohort import GENOTYPES, POSITIONS, STUDY, N, P
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stanspike as ss
from stanspike.genetics.headers import HEADERS, Header
from stanspike.genetics.statistics import read_statistics
from validation.outcome import quietly

BETA = STUDY["beta"]
SE = STUDY["se"]
Z = (BETA / SE).to_numpy()
NAMES = STUDY["rsid"]
FREQUENCY = GENOTYPES.mean(axis=0) / 2
CORRELATION = np.corrcoef(GENOTYPES.T)
P_VALUES = 2 * stats.norm.sf(np.abs(Z))


@pytest.fixture
def write(tmp_path):
    def write(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "study", index=False, na_rep="NA", **{"sep": "\t"} | options)
        return tmp_path / "study"

    return write


def read(source, **columns):
    return read_statistics(source, columns, None)[0]


def variants(source, **options):
    return quietly(ss.finemap, source, CORRELATION, seed=0, chains=2, draws=24, **options).variants


def written_p(z):
    exponent, fraction = np.divmod((stats.norm.logsf(np.abs(z)) + np.log(2)) / np.log(10), 1)
    return [f"{10**digits:.6f}e{power:.0f}" for digits, power in zip(fraction, exponent, strict=True)]


@pytest.mark.parametrize("kind", ["file", "decimal commas", "frame"])
def test_p_values_too_small_for_a_float(write, kind):
    z = np.array([45.9, -100, 38.4, 3, -0.5])
    source = pd.DataFrame({"beta": np.sign(z), "p": written_p(z)})
    if kind == "decimal commas":
        source = write(source.assign(p=source["p"].str.replace(".", ",")), sep=";")
    elif kind == "file":
        source = write(source)
    np.testing.assert_allclose(read(source)["z"], z, rtol=1e-5)


@pytest.mark.parametrize("bound", ["0", "0.000e+00", "5e-324", "2.225e-308", "1e-300"])
def test_a_p_value_that_is_only_a_bound_stops_its_region(write, bound):
    p = written_p(Z)
    p[10] = bound
    path = write(STUDY.drop(columns="se").assign(p=p))
    with pytest.raises(ss.InputError, match=r"p-value that is 0 .* for 'rs10'"):
        ss.finemap(path, CORRELATION)
    fits = quietly(ss.finemap, path, CORRELATION, regions={"left": "1:1-30000", "right": "1:30001-60000"}, seed=0)
    assert list(fits.failures) == ["left"]
    assert fits["right"].pip.idxmax() == "rs45"
    np.testing.assert_allclose(read(write(STUDY.assign(p=p)))["z"], Z)


def test_a_logarithm_is_not_taken_for_a_p_value():
    table = pd.DataFrame({"beta": BETA, "p": np.log10(P_VALUES)})
    with pytest.raises(ss.InputError, match="name it as log10p"):
        read(table)
    np.testing.assert_allclose(read(table, log10p="p")["z"], Z)


def test_saige_gives_the_effect_of_allele2(write):
    alleles = {"MarkerID": NAMES, "Allele1": "G", "Allele2": "A", "AF_Allele2": FREQUENCY}
    tests = {"BETA": BETA, "SE": SE, "Tstat": BETA / SE**2, "p.value": P_VALUES, "N_case": 200, "N_ctrl": 300}
    table = read(write(alleles | tests))
    assert table.iloc[3][["variant", "allele", "other", "n"]].tolist() == ["rs3", "A", "G", 500]
    np.testing.assert_allclose(table[["z", "frequency"]], np.column_stack([Z, FREQUENCY]))


@pytest.mark.parametrize("model", ["ADD-WGR-LR", "ADD-WGR-FIRTH", "ADD-SPA"])
def test_regenie_htp(write, model):
    z = np.array([45, -40, 3, -2, 0.3])
    se = 0.012
    linear = model.endswith("LR")
    scale = np.positive if linear else np.exp
    table = pd.DataFrame({"Name": list("abcde"), "Ref": "G", "Alt": "A", "Model": model, "Effect": scale(z * se)})
    table["LCI_Effect"] = scale((z - 1.959964) * se)
    table["UCI_Effect"] = scale((z + 1.959964) * se)
    table["Pval"] = np.maximum(2 * stats.norm.sf(np.abs(z)), 2.22507e-307)
    table["Num_Cases"] = 50_000 if linear else 20_000
    table["Num_Controls"] = np.nan if linear else 30_000
    table["Info"] = "MAC=900"
    if model == "ADD-SPA":  # the raw counts point one way, and the model with its covariates the other
        table.loc[4, "Info"] = "REGENIE_BETA=-0.0036;MAC=900"
        z[4] *= -1
    found = read(write(pd.concat([table, table.assign(Model="REC-WGR-LR")]), float_format="%.6g"))
    np.testing.assert_allclose(found["z"], z, rtol=1e-3)
    assert found.iloc[0][["variant", "allele", "other", "n"]].tolist() == ["a", "A", "G", 50_000]


def test_ratios_under_the_header_of_an_effect_are_refused():
    z = np.linspace(-3, 3, 100)
    table = pd.DataFrame({"Effect": np.exp(0.05 * z), "P": 2 * stats.norm.sf(np.abs(z))})
    with pytest.raises(ss.InputError, match=r"'Effect' .* odds ratios"):
        read(table)
    np.testing.assert_allclose(read(table, odds_ratio="Effect")["z"], z)
    np.testing.assert_allclose(read(table.assign(Effect=np.abs(z)))["z"], np.abs(z))


def test_a_test_that_failed_in_regenie_has_no_statistic(write):
    table = STUDY.assign(TEST="ADD", EXTRA=np.where(NAMES == "rs3", "TEST_FAIL", "NA"))
    table.loc[3, "beta"] = 5.0
    assert variants(write(table, sep=" ")).loc["rs3", "status"] == "no statistic"


def test_a_count_of_studies_is_not_a_sample_size(write):
    trimmed = {"SNP": NAMES, "N": np.where(NAMES == "rs3", 7, 14), "P": P_VALUES, "OR": np.exp(BETA)}
    with pytest.raises(ss.InputError, match=r"'N' .* at most 14.* count studies"):
        variants(write(trimmed))
    with pytest.raises(ss.InputError, match=r"'N' .* at most 42.* count studies"):
        variants(write(trimmed | {"N": 42}))
    with pytest.raises(ss.InputError, match="a study of 14 people cannot give"):
        variants(write(trimmed), n=14)
    path = write(trimmed | {"P(R)": 0.5, "OR(R)": 1.0, "Q": 0.1, "I": 0})
    with pytest.raises(ss.InputError, match="whose N counts studies"):
        variants(path)
    assert variants(path, n=N).loc[["rs2", "rs3"], "n"].tolist() == [N, N / 2]


@pytest.mark.parametrize(("lacking", "tolerance"), [([], 0.02), (["Direction"], 0.02), (["Freq1"], 0.15)])
def test_metals_errors_show_which_variants_lack_a_cohort(write, lacking, tolerance):
    partial = np.arange(P) % 5 > 2
    sizes = np.where(partial, 600, 2000)
    se = 1 / np.sqrt(2 * sizes * FREQUENCY * (1 - FREQUENCY))
    table = pd.DataFrame({"MarkerName": NAMES, "Allele1": "a", "Allele2": "g", "Freq1": FREQUENCY})
    table = table.assign(Effect=Z * se, StdErr=se, Direction=np.where(partial, "?-", "+-"))
    found = variants(write(table.drop(columns=lacking), float_format="%.4f"), n=2000)["n"]
    np.testing.assert_allclose(found, sizes, rtol=tolerance)
    assert (found[~partial] == 2000).all()


@pytest.mark.parametrize(
    "sizes",
    [
        {"Neff": 400},
        {"Nsum": 400},
        {"Neff_half": 200, "Nca": 120, "Nco": 600},
        {"Nca": 100, "Nco": 300},
        {"Weight": 400, "Direction": "++"},
    ],
    ids=lambda sizes: next(iter(sizes)),
)
def test_other_headers_of_sizes(sizes):
    assert (read(pd.DataFrame({"MarkerName": NAMES, "Zscore": Z} | sizes))["n"] == 400).all()


@pytest.mark.parametrize(
    ("columns", "factor"),
    [
        ({"p": "mine"}, 0.5),
        ({"log10p": "log"}, 0.5),
        ({"beta": "half"}, 0.5),
        ({"odds_ratio": "ratio"}, 0.5),
        ({"z": "holed"}, np.where(np.arange(P) == 0, np.nan, 0.5)),
    ],
    ids=["p", "log10p", "beta", "odds_ratio", "z"],
)
def test_a_named_column_wins_over_every_guess(columns, factor):
    mine = 2 * stats.norm.sf(np.abs(Z) / 2)
    table = STUDY.assign(z=Z, p=P_VALUES, log10p=-np.log10(P_VALUES), mine=mine, log=-np.log10(mine))
    table = table.assign(half=BETA / 2, ratio=np.exp(BETA / 2), holed=pd.Series(Z / 2)[1:])
    np.testing.assert_allclose(read(table, **columns)["z"], factor * Z)


@pytest.mark.parametrize("columns", [{"effect_allele": "A2"}, {"other_allele": "A1"}])
def test_naming_one_allele_settles_the_other_and_the_frequency(columns):
    table = read(pd.DataFrame({"A1": ["G"], "A2": "A", "A1_FREQ": 0.25, "Z": 1.0}), **columns)
    assert table.loc[0, ["allele", "other", "frequency"]].tolist() == ["A", "G", 0.75]


def test_two_roles_for_a_column_are_refused():
    with pytest.raises(ss.InputError, match="two roles, beta and se"):
        read(STUDY, beta="beta", se="BETA")


@given(st.data(), st.lists(st.sampled_from(" ".join(HEADERS.values()).split()), min_size=1, max_size=15, unique=True))
def test_no_guess_takes_a_column_that_has_a_role(data, names):
    named = {data.draw(st.sampled_from(list(HEADERS))): data.draw(st.sampled_from(names))}
    roles = Header(names, named).roles
    assert named.items() <= roles.items()
    assert len(set(roles.values())) == len(roles)


@pytest.mark.parametrize("frequencies", [{"MAF": 0.2}, {"EAF": "high"}, {"EAF": 20.0}])
def test_a_frequency_that_cannot_be_used_is_missing(frequencies):
    assert read(STUDY.assign(**frequencies))["frequency"].isna().all()


def test_the_catalogs_chromosome_25_is_mitochondrial():
    table = STUDY.drop(columns="position").assign(chromosome=25, base_pair_location=POSITIONS)
    assert set(variants(table, region="MT:1-16569")["chromosome"]) == {"MT"}
    with pytest.raises(ss.InputError, match="Write the region with MT"):
        variants(table, region="25")
