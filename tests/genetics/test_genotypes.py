"""Genotype files, and regression on them."""

import gzip
import io
import struct

import numpy as np
import pandas as pd
import pytest
from cohort import GENOTYPES, STUDY, WRITERS, N, P, Y

import stanspike as ss
from stanspike.cli import main


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_counts(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"d{suffix}")
    table = ss.read_genotypes(path)
    assert (set(table.dtypes), table.index[3], table.columns[7]) == ({np.dtype("int8")}, "id3", "rs7")
    np.testing.assert_array_equal(table, GENOTYPES)
    pd.testing.assert_frame_equal(ss.read_genotypes(path, "chr1:3,000-5,000"), table[["rs2", "rs3", "rs4"]])
    with pytest.raises(ValueError, match=r"d\.\w+ has no variants in 2:1-9"):
        ss.read_genotypes(path, "2:1-9")
    holed = GENOTYPES.copy()
    holed[4, 9] = -127
    WRITERS[suffix](path, holed)
    np.testing.assert_array_equal(table := ss.read_genotypes(path), np.where(holed < 0, np.nan, holed))
    with pytest.raises(ValueError, match=r"'rs9' has a missing value .* sample 'id4'"):
        ss.regress(table, Y)


def write_indexed_vcf(path):
    """The tabix index has one bin, which holds every record of chr1."""
    import cyvcf2

    WRITERS[".vcf"](plain := path.with_suffix(""))
    source = cyvcf2.VCF(str(plain))
    writer = cyvcf2.Writer(str(path), source, mode="wz")
    for record in source:
        writer.write_record(record)
    writer.close()
    start, end = gzip.decompress(path.read_bytes()).index(b"\nchr1\t") + 1, path.stat().st_size << 16
    head = struct.pack("<4s8i5s", b"TBI\1", 1, 2, 1, 2, 0, ord("#"), 0, 5, b"chr1\0")
    path.with_name(path.name + ".tbi").write_bytes(gzip.compress(head + struct.pack("<iIiQQi", 1, 0, 1, start, end, 0)))


def test_an_indexed_vcf_gives_the_same_regions(tmp_path):
    write_indexed_vcf(path := tmp_path / "d.vcf.gz")
    np.testing.assert_array_equal(ss.read_genotypes(path, "1:3000-5000"), GENOTYPES[:, 2:5])
    np.testing.assert_array_equal(ss.read_genotypes(path, "1"), GENOTYPES)
    with pytest.raises(ValueError, match="no variants in 2:1-9"):
        ss.read_genotypes(path, "2:1-9")
    fits = ss.finemap(STUDY, panel=path, regions=["1:30000-60000", "1:1-35000"], seed=0)
    assert [len(own.pip) for own in fits.values()] == [31, 35]


def test_a_pgen_variant_with_three_alleles_is_left_out(tmp_path):
    import pgenlib

    WRITERS[".pgen"](path := tmp_path / "d.pgen")
    with pgenlib.PgenWriter(bytes(path), N, P, allele_ct_limit=3) as writer:
        for j, counts in enumerate(GENOTYPES.T):
            alleles = np.column_stack([counts > 1, counts > 0]).astype(np.int32).ravel()
            writer.append_alleles(alleles * (1 + (j == 7)), allele_ct=2 + (j == 7))
    table = path.with_suffix(".pvar")
    table.write_text(table.read_text().replace("rs7\tG\tA", "rs7\tG\tA,C"))
    with pytest.warns(ss.StanspikeWarning, match="two alleles"):
        np.testing.assert_array_equal(ss.read_genotypes(path), np.delete(GENOTYPES, 7, axis=1))


@pytest.mark.parametrize(
    ("suffix", "damaged", "cut", "message"),
    [
        (".bed", ".bed", lambda content: content[:-40], r"d\.bed has .* probably truncated"),
        (".bed", ".bim", lambda content: content[: content.rindex(b"\n", 0, -1) + 1], r"d\.bim has the wrong length"),
        (".bed", ".bim", lambda content: content[:-5], r"d\.bim is truncated"),
        (".bed", ".bed", lambda content: b"chr1\t1\t2\n", "not a PLINK .bed"),
        (".pgen", ".pgen", lambda content: content[:-300], r"d\.pgen is truncated"),
        (".pgen", ".psam", lambda content: content + b"extra\tNA\n", "not its own"),
        (".vcf", ".vcf", lambda content: content[:-300], r"d\.vcf is truncated"),
    ],
)
def test_damage_is_named(tmp_path, suffix, damaged, cut, message):
    WRITERS[suffix](path := tmp_path / f"d{suffix}")
    path.with_suffix(damaged).write_bytes(cut(path.with_suffix(damaged).read_bytes()))
    with pytest.raises(ss.InputError, match=message):
        ss.read_genotypes(path)


def command(capsys, flags):
    assert main(f"regress {flags} --format csv --seed 0".split()) == 0
    out, err = capsys.readouterr()
    return pd.read_csv(io.StringIO(out), index_col="variable")["pip"], err


def test_phenotypes_and_covariates_are_matched_by_identifier(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    WRITERS[".bed"](tmp_path / "d.bed")
    X = ss.read_genotypes("d.bed")
    np.testing.assert_allclose(command(capsys, "d.bed")[0], ss.regress(X, Y, seed=0).pip)
    people = pd.DataFrame({"FID": 0, "IID": X.index, "age": np.arange(N) % 7, "height": Y, "weight": -Y})
    people.loc[5, "height"] = -9
    people.drop(columns="age")[:0:-1].to_csv("traits.txt", sep=" ", index=False)
    people[["FID", "IID", "age"]].sample(frac=1, random_state=0).to_csv("age.txt", sep="\t", index=False, header=False)
    pip, err = command(capsys, "d.bed --phenotypes traits.txt --response height --covariates age.txt --missing drop")
    kept = ~np.isin(np.arange(N), [0, 5])
    table = pd.concat([pd.Series(np.arange(N) % 7, X.index, name="COVAR1"), X], axis=1)
    np.testing.assert_allclose(pip, ss.regress(table[kept], Y[kept], always="COVAR1", seed=0).pip, atol=0.03)
    assert all(words in err for words in ("Left out 1 of 500 samples", "Dropped 1"))
    people.assign(IID="x" + people["IID"]).to_csv("others.csv", index=False)
    for flags, message in [
        ("--phenotypes others.csv", "others.csv and the genotypes have no samples in common"),
        ("--phenotypes traits.txt", "there are 'height', 'weight'"),
        ("--output d.fam", "would overwrite"),
    ]:
        assert main(["regress", "d.bed", *flags.split()]) == 2
        assert message in capsys.readouterr().err
