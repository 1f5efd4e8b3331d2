"""Dosages, the parts of X, phenotypes' codes, and where a worker looks for the panel."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cohort import GENOTYPES, POSITIONS, STUDY, WRITERS, N, P, Y

import stanspike as ss
from stanspike.cli import main
from stanspike.genetics.samples import read_samples
from validation import loci

NAN = np.nan
DOSAGE = "ID=DS,Number=A,Type=Float"
BOTH_DOSAGES = "ID=DS,Number=R,Type=Float"
PROBABILITIES = "ID=GP,Number=G,Type=Float"


def read_record(folder, declared, record):
    """``record`` is the FORMAT and three samples."""
    fields = ["ID=GT,Number=1,Type=String", *filter(None, [declared])]
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=X>", *(f'##FORMAT=<{own},Description="">' for own in fields)]
    lines += ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c", f"X 5 v G A . . . {record}"]
    (folder / "d.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    return ss.read_genotypes(folder / "d.vcf")["v"]


RECORDS = {
    "dosages only where they differ": (DOSAGE, "GT:DS 0/1 ./.:0.5 1/1:.", [1, 0.5, 2]),
    "neither call nor dosage": (DOSAGE, "GT:DS 0/1 ./. ./1", [1, NAN, NAN]),
    "tetraploid": (None, "GT 0/0/0/1 0/1/1/1 1/1/1/1", [1, 3, 4]),
    "triploid among others": (None, "GT 0/0/1 1 0/./1", [1, 2, NAN]),
    "haploid dosages": (DOSAGE, "GT:DS 1:0.95 .:0.7 0/1:0.9", [1.9, 1.4, 0.9]),
    "haploid dosages up to 2": (DOSAGE, "GT:DS 1:1.9 0:0.1 0", [1.9, 0.1, 0]),
    "a lone dot among diploids": (DOSAGE, "GT:DS .:0.7 0/0 1/1", [0.7, 0, 2]),
    "a dosage for each allele": (BOTH_DOSAGES, "GT:DS 0/0:1.9,0.1 1:0.1,0.9 1/1", [0.1, 1.8, 2]),
    "those without calls": (BOTH_DOSAGES, "DS 1.9,0.1 0.1,0.9 .", [0.1, 1.8, NAN]),
    "whole dosages": ("ID=DS,Number=1,Type=Integer", "DS 2 . 0", [2, NAN, 0]),
    "undeclared dosages": (None, "GT:DS 0/0:0.1 0/1 ./.:1.5", [0.1, 1, 1.5]),
    "probabilities": (PROBABILITIES, "GP 0.1,0.6,0.3 0.25,0.75 .", [1.2, 1.5, NAN]),
    "undeclared probabilities": (None, "GP 0.1,0.6,0.3 0.25,0.75 0,0,0", [1.2, 1.5, NAN]),
    "Phred probabilities": (PROBABILITIES, "GP 0,90,90 3.0103,3.0103,90 90,90,0", [0, 0.5, 2]),
}


@pytest.mark.parametrize("name", RECORDS)
def test_counts_from_a_vcf_record(tmp_path, name):
    declared, record, expected = RECORDS[name]
    np.testing.assert_allclose(read_record(tmp_path, declared, record), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("declared", "record", "message"),
    [
        ("ID=DP,Number=1,Type=Integer", "DP 3 4 5", "none of the fields GT, DS and GP, only DP"),
        (None, "GT:DS 0/0:low 0/1 1/1", "DS that is not a number"),
        (DOSAGE, "GT:DS 0/0:0.1,0.2 0/1 1/1", "DS that is neither"),
        (DOSAGE, "GT:DS 0/0:0 0/1:127 1/1:255", "DS of 255"),
        (PROBABILITIES, "GP 0.1,0.1,0.1 1,0,0 1,0,0", "do not add up to 1"),
    ],
)
def test_a_record_that_cannot_be_read_is_named(tmp_path, declared, record, message):
    with pytest.raises(ss.InputError, match=rf"X:5 of .*d\.vcf .*{message}"):
        read_record(tmp_path, declared, record)


@pytest.mark.parametrize("ends", [("PAR1", "PAR2"), ("XY", "XY"), ("25", "25")])
def test_a_region_of_x_includes_its_ends(tmp_path, ends):
    path = tmp_path / "d.bed"
    loci.write_bed(path, GENOTYPES, POSITIONS, Y, np.repeat([ends[0], "X", ends[1]], P // 3))
    assert ss.read_genotypes(path, "X").shape[1] == P
    assert ss.read_genotypes(path, "chrX:1-30000").shape[1] == 30
    assert ss.read_genotypes(path, ends[0]).columns[19] == "rs19"
    assert "rs20" not in ss.read_genotypes(path, ends[0])
    by_position = STUDY.drop(columns="rsid").assign(chromosome="X")
    assert ss.finemap(by_position, panel=path, region="X:1-60000", seed=0).info["variants"]["used"] == P


def test_numbered_chromosomes_of_other_species_stay_apart(tmp_path):
    loci.write_bed(tmp_path / "d.bed", GENOTYPES, POSITIONS, Y, np.repeat(["23", "25", "29"], P // 3))
    assert ss.read_genotypes(tmp_path / "d.bed", "23:1-60000").shape[1] == P // 3
    assert ss.read_genotypes(tmp_path / "d.bed", "25:1-60000").shape[1] == P // 3


def test_plinks_codes_for_missing_phenotypes(tmp_path):
    rows = ["IID y site", "- cm -", "a -9.00 NONE", "b -9e0 north", "c -9.5 south", "d -90 -9"]
    (tmp_path / "traits").write_text("\n".join(rows))
    table = read_samples(str(tmp_path / "traits"), pd.Index(list("abcd")), "PHENO")
    np.testing.assert_array_equal(table["y"], [NAN, NAN, -9.5, -90])
    assert table["site"].isna().tolist() == [True, False, False, True]


@pytest.mark.parametrize(("family", "message"), [("", "Dropped 100"), ("--family poisson", "taken as a value")])
def test_zeros_among_cases_and_controls(tmp_path, capsys, family, message):
    status = np.where(np.arange(N) < 100, 0, 1 + (np.median(Y) < Y))
    loci.write_bed(tmp_path / "d.bed", GENOTYPES, POSITIONS, status)
    main(["regress", str(tmp_path / "d.bed"), *f"{family} --missing drop --seed 0".split()])
    assert message in capsys.readouterr().err


def test_a_worker_in_another_folder_finds_the_panel(tmp_path, monkeypatch):
    WRITERS[".bed"](tmp_path / "d.bed")
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(1, initializer=os.chdir, initargs=(tmp_path.parent,)) as pool:
        fits = ss.finemap(STUDY, panel="d.bed", regions=["1:1-30000"], executor=pool, seed=0)
    assert fits["1:1-30000"].pip.idxmax() == "rs10"


def test_a_worker_that_lacks_the_panel_names_it(tmp_path):
    WRITERS[".bed"](path := tmp_path / "d.bed")
    with (
        ThreadPoolExecutor(1, initializer=path.unlink) as pool,
        pytest.raises(ss.InputError, match=r"d\.bed on .* see"),
    ):
        ss.finemap(STUDY, panel=path, regions=["1:1-30000"], executor=pool)
