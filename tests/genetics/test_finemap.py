"""Statistics files, matching, and many regions."""

import gzip
import io
import multiprocessing
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cohort import GENOTYPES, POSITIONS, STUDY, WRITERS, N, P, Y
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stanspike as ss
from stanspike.cli import main
from stanspike.genetics import region_fits
from stanspike.genetics.matching import match
from stanspike.genetics.statistics import read_statistics
from validation.outcome import quietly

Z = (STUDY["beta"] / STUDY["se"]).to_numpy()
SWAPPED = np.arange(P) % 3 == 0
SIGN = np.where(SWAPPED, -1, 1)
A1, A0 = np.where(SWAPPED, "G", "A"), np.where(SWAPPED, "A", "G")
BETA, SE, NAMES = STUDY["beta"] * SIGN, STUDY["se"], STUDY["rsid"]
PLINK = {"#CHROM": 1, "POS": POSITIONS, "ID": NAMES, "REF": "G", "ALT": "A", "A1": A1, "TEST": "ADD", "OBS_CT": N}
CATALOG = {"chromosome": 1, "base_pair_location": POSITIONS, "effect_allele": A1, "other_allele": A0}
FORMATS = {
    "plink2 linear": ("\t", PLINK | {"BETA": BETA, "SE": SE, "T_STAT": BETA / SE, "ERRCODE": "."}),
    "plink2 logistic": ("\t", PLINK | {"OR": np.exp(BETA), "LOG(OR)_SE": SE}),
    "regenie": (
        " ",
        {
            "CHROM": 1,
            "GENPOS": POSITIONS,
            "ID": NAMES,
            "ALLELE0": A0,
            "ALLELE1": A1,
            "N": N,
            "TEST": "ADD",
            "BETA": BETA,
            "SE": SE,
            "EXTRA": "NA",
        },
    ),
    "bolt": (
        "\t",
        {"SNP": NAMES, "CHR": 1, "BP": POSITIONS, "GENPOS": 0.01, "ALLELE1": A1, "ALLELE0": A0, "BETA": BETA, "SE": SE},
    ),
    "finemap": (
        " ",
        {
            "rsid": NAMES,
            "chromosome": "01",
            "position": POSITIONS,
            "allele1": A1,
            "allele2": A0,
            "maf": 0.2,
            "beta": BETA,
            "se": SE,
        },
    ),
    "catalog": ("\t", CATALOG | {"beta": BETA, "standard_error": SE, "rsid": NAMES}),
    "catalog without errors": (
        "\t",
        CATALOG
        | {"odds_ratio": np.exp(BETA), "standard_error": "#NA", "p_value": 2 * stats.norm.sf(np.abs(Z)), "rsid": NAMES},
    ),
}


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    WRITERS[".bed"](path := tmp_path_factory.mktemp("panel") / "panel.bed")
    return path


@pytest.fixture(scope="module")
def expected():
    return ss.regress_summary(z=pd.Series(Z, NAMES), correlation=np.corrcoef(GENOTYPES.T), n=N, seed=0)


def close(fit, expected):
    return (fit.pip - expected.pip).abs().max(skipna=False) < 0.04


@pytest.mark.parametrize("name", FORMATS)
def test_each_programs_file(name, panel, expected, tmp_path):
    delimiter, columns = FORMATS[name]
    table = pd.DataFrame(columns).sample(frac=1, random_state=0)
    if "TEST" in table:
        table = pd.concat([table, table.assign(TEST="AGE")])
    (path := tmp_path / "study").write_bytes(gzip.compress(table.to_csv(sep=delimiter, index=False).encode()))
    fit = ss.finemap(path, panel=panel, n=N, seed=0)
    np.testing.assert_allclose(fit.variants.loc[NAMES, "z"], Z * SIGN, rtol=1e-6)
    assert (close(fit, expected), fit.trusted, fit.info["variants"]["swapped"]) == (True, True, SWAPPED.sum())
    assert fit.coef["rs45"] > 0 > expected.coef["rs45"]  # for the study's own allele


@pytest.mark.parametrize("suffix", [".pgen", ".vcf"])
def test_other_panels_and_matching_by_position(suffix, expected, tmp_path):
    WRITERS[suffix](path := tmp_path / f"panel{suffix}")
    fit = ss.finemap(STUDY.drop(columns="rsid")[::-1], panel=path, region="1:1-60000", seed=0)
    assert fit.pip.index[0] == "1:60000:G:A"
    np.testing.assert_allclose(fit.pip[::-1], expected.pip, atol=0.04)


TEXT = STUDY.to_csv(sep="\t", index=False)


@pytest.mark.parametrize(
    "content",
    [
        ("## made by someone\nA title\n" + TEXT).replace("\n", "\r\n").encode("utf-16"),
        STUDY.to_csv(sep=";", decimal=",", index=False).encode("utf-8-sig"),
        STUDY.to_csv(sep=" ", index_label=False).encode(),
        STUDY.to_string(index=False, float_format="{:.12g}".format).encode(),
        TEXT.replace("\n", "\t\n").replace("\t\n", "\n", 1).encode(),
    ],
    ids=["titles", "decimal commas", "row names", "aligned", "trailing tabs"],
)
def test_spellings_of_a_file(tmp_path, content):
    (tmp_path / "study").write_bytes(content)
    table = read_statistics(tmp_path / "study", {}, None)[0]
    np.testing.assert_allclose(table["z"], Z)
    assert (list(table["variant"]), list(table["position"])) == (list(NAMES), list(POSITIONS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("\t500\nrs8", "\nrs8"), "Row 8 .* 8 fields"),
        (TEXT.replace("\t", " ").replace(" A G ", " A ", 9), "Expected 7 fields in line 10"),
        (TEXT.replace("\t5000\t", "\t5,000\t"), "'5,000' in row 5"),
        (TEXT.replace("000\t", ".000\t"), "marks of thousands"),
        (TEXT.replace("rs59", "Total"), "Row 60 .* a total"),
        (TEXT.replace("beta", "estimate"), "Name them with columns="),
        (TEXT.replace("beta", "or"), "log odds ratio"),
        (TEXT.replace("\tn\n", "\tsize\n"), "n must be given"),
        (TEXT.replace("effect_allele", "tested"), "no column of effect alleles"),
        (
            TEXT.replace("\nrs", "\nv").replace("000\t", "001\t"),
            "study and .*panel.bed have no variants in common.* build",
        ),
    ],
    ids=range(10),
)
def test_faults_are_named(tmp_path, panel, content, message):
    (tmp_path / "study").write_text(content)
    with pytest.raises(ss.InputError, match=message):
        ss.finemap(tmp_path / "study", panel=panel)


@given(st.lists(st.tuples(st.permutations("ACGT"), st.booleans(), st.booleans()), min_size=1, max_size=8))
def test_alleles_are_aligned_or_else_ambiguous(variants):
    strand, rows, answers = dict(zip("ACGT", "TGCA", strict=True)), [], []
    for (a, b, *_), swap, flip in variants:
        rows.append([a, b, *(strand[own] if flip else own for own in ((b, a) if swap else (a, b)))])
        answers.append("ambiguous" if strand[a] == b else ("swapped" if swap else "same") + ", other strand" * flip)
    table = pd.DataFrame({"variant": [f"v{k}" for k in range(len(rows))], "chromosome": "1", "position": 1.0, "z": 1.0})
    known, studied = (table.assign(allele=[row[k] for row in rows], other=[row[k + 1] for row in rows]) for k in (0, 2))
    found = match(studied, known)
    assert list(found["alignment"].where(found["status"] == "used", found["status"])) == answers


def test_what_is_set_aside_is_counted_saved_and_drawn(panel, tmp_path):
    study = pd.concat([STUDY, STUDY[:1], STUDY[:1].assign(rsid="new", position=5)], ignore_index=True)
    study.loc[[1, 10], "other_allele"], study.loc[2, "se"] = ["C", "T"], np.nan
    study.loc[3, ["effect_allele", "other_allele"]] = "t", "c"
    with pytest.warns(ss.StanspikeWarning, match="Of 62 variants, set aside|Use a panel"):
        ss.finemap(study, panel=panel, seed=0).save(tmp_path / "fit")
    fit = ss.load(tmp_path / "fit")
    counts = {"used": 56, "no statistic": 1, "absent": 1, "duplicated": 2, "other alleles": 2}
    assert {name: count for name, count in fit.info["variants"].items() if count} == counts | {"other strand": 1}
    assert (fit.trusted, fit.checks.loc["lead", "variables"]) == (False, ["rs10"])
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"Plot: {title}" in page for title in ("The locus", "Do the z-scores fit"))


def test_the_command_with_each_kind_of_matrix(tmp_path, monkeypatch, capsys, expected):
    monkeypatch.chdir(tmp_path)
    STUDY.rename(columns={"beta": "Estimate"}).to_csv("study.csv", index=False)
    matrix = np.corrcoef(GENOTYPES.T)
    np.save("r.npy", matrix.astype(np.float32)), np.savetxt("r.ld", matrix, "%.3f")
    pd.DataFrame(matrix, NAMES, NAMES).iloc[::-1, ::-1].to_csv("named.tsv", sep="\t", index=False)
    for name in ("r.npy", "r.ld", "named.tsv"):
        assert (
            main(f"finemap study.csv --correlation {name} --columns beta=Estimate --format csv --seed 0".split()) == 0
        )
        table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="variable")
        assert set(table.index[table["set"].notna()]) == set().union(*expected.credible_sets()) == {"rs10", "rs45"}
    with pytest.raises(ValueError, match="has 60 rows, but there are 59"):
        ss.finemap(STUDY[1:], matrix)


REGIONS = {"left": "1:1-30000", "empty": "2:1-10", "right": (1, 30001, 60000)}


def test_regions_run_anywhere_resume_and_survive_a_failure(panel, tmp_path, monkeypatch):
    arguments = {"statistics": STUDY, "panel": panel, "regions": REGIONS, "seed": 0}
    with pytest.warns(ss.StanspikeWarning, match="1 of 3 regions could not be fitted: 'empty'"):
        result = ss.finemap(**arguments, checkpoint=tmp_path / "kept")
    assert (list(result), list(result.failures), result.trusted) == (["left", "right"], ["empty"], False)
    assert {"rs10", "rs45"} <= set(result.set_table()["lead"])
    assert result["left"].pip.equals(ss.finemap(STUDY, panel=panel, region=REGIONS["left"], seed=0).pip)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert quietly(ss.finemap, **arguments, executor=pool).summary().equals(result.summary())
    (tmp_path / "kept" / "region-2.stanspike").write_bytes(b"half written")
    fit, redone = region_fits.fit_locus, []
    monkeypatch.setattr(region_fits, "fit_locus", lambda study, *rest: redone.append(len(study)) or fit(study, *rest))
    quietly(ss.finemap, **arguments, checkpoint=tmp_path / "kept").save(tmp_path / "all")
    assert (sorted(redone), ss.load(tmp_path / "all").summary().equals(result.summary())) == ([0, 30], True)
    with pytest.raises(ValueError, match="differs in 'data'"):
        ss.finemap(**arguments | {"statistics": STUDY.assign(beta=-STUDY["beta"])}, checkpoint=tmp_path / "kept")


def test_regions_from_the_command_on_dask(panel, tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    STUDY.drop(columns=["chromosome", "position"]).to_csv("study.csv", index=False)
    (tmp_path / "loci.bed").write_text("chr1\t1000\t30000\tleft\nchr1\t30000\t60000\tright\n")
    ports = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", **ports
    ) as cluster:
        flags = (
            f"--panel {panel} --regions loci.bed --format csv --report r.html --scheduler {cluster.scheduler_address}"
        )
        assert main(["finemap", "study.csv", *flags.split()]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table.groupby("region").size().to_dict() == {"left": 29, "right": 30}
    assert {"rs10", "rs45"} <= set(table.query("pip > 0.9")["variable"])
    assert "right: The locus" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_european_files_agree(public, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(public.DATA / "genetics")
    swapped = pd.read_csv("EUR.gwas", sep="\t").sample(frac=1, random_state=0)
    swapped.loc[::2, ["a0", "a1", "z"]] = swapped.assign(z=-swapped["z"]).loc[::2, ["a1", "a0", "z"]].to_numpy()
    swapped.to_csv(tmp_path / "swapped", index=False)
    pips = []
    for flags in (
        "regress EUR.bed --phenotypes EUR.pheno",
        "regress EUR.vcf.gz --phenotypes EUR.pheno",
        "finemap EUR.gwas --n 489 --panel EUR.bed",
        f"finemap {tmp_path}/swapped --n 489 --panel EUR.vcf.gz",
        "finemap EUR.gwas --n 489 --correlation EUR.ld",
    ):
        assert main([*flags.split(), "--format", "csv", "--seed", "0"]) == 0
        pips.append(pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="variable")["pip"])
        assert set(pips[-1].index[pips[-1] > 0.9]) == {"rs1886340", "rs10914958"}
    assert max((pips[0] - pips[1]).abs().max(), (pips[2] - pips[3]).abs().max()) < 0.03


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not on the PATH")
def test_a_round_trip_through_plink2(panel, expected, tmp_path):
    def plink(flags):
        subprocess.run(["plink2", *flags.split()], cwd=tmp_path, check=True, capture_output=True)

    plink(f"--bfile {panel.with_suffix('')} --maj-ref force --make-pgen --out recoded")
    plink("--pfile recoded --export vcf bgz id-paste=iid --out recoded")
    plink(f"--bfile {panel.with_suffix('')} --glm allow-no-covars --out study")
    assert (ss.read_genotypes(tmp_path / "recoded.pgen") != ss.read_genotypes(panel)).any(axis=None)
    for source in (panel, tmp_path / "recoded.pgen", tmp_path / "recoded.vcf.gz"):
        assert close(ss.finemap(tmp_path / "study.PHENO1.glm.linear", panel=source, seed=0), expected)
        assert close(ss.regress(ss.read_genotypes(source), Y, seed=0), expected)
