"""A small simulated study, and its files."""

import numpy as np
import pandas as pd

from validation import loci

rng = np.random.default_rng(0)
N, P = 500, 60
GENOTYPES = loci.genotypes(rng, N, P)
POSITIONS = 1000 * (1 + np.arange(P))
Y = 0.9 * GENOTYPES[:, 10] - 0.8 * GENOTYPES[:, 45] + rng.normal(size=N)


def statistics():
    """For the allele A."""
    r = pd.DataFrame(GENOTYPES).corrwith(pd.Series(Y))
    z, se = r * np.sqrt((N - 2) / (1 - r**2)), rng.uniform(0.05, 0.1, P)
    columns = {"rsid": [f"rs{j}" for j in range(P)], "chromosome": 1, "position": POSITIONS}
    return pd.DataFrame(columns | {"effect_allele": "A", "other_allele": "G", "beta": z * se, "se": se, "n": N})


STUDY = statistics()


def write_vcf(path, X=GENOTYPES):
    calls = {0: "0/0", 1: "0|1", 2: "1/1", -127: "./."}
    head = '##fileformat=VCFv4.2\n##contig=<ID=chr1>\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    rows = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *(f"id{i}" for i in range(N))]]
    rows += [
        ["chr1", str(POSITIONS[j]), f"rs{j}", "G", "A", ".", ".", ".", "GT", *map(calls.get, X[:, j])] for j in range(P)
    ]
    path.write_text(head + "".join("\t".join(row) + "\n" for row in rows))


def write_pgen(path, X=GENOTYPES):
    import pgenlib

    with pgenlib.PgenWriter(bytes(path), N, P) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(np.maximum(X.T, -9)))
    path.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(f"id{i}\tNA\n" for i in range(N)))
    lines = "".join(f"1\t{POSITIONS[j]}\trs{j}\tG\tA\n" for j in range(P))
    path.with_suffix(".pvar").write_text("##source=test\n#CHROM\tPOS\tID\tREF\tALT\n" + lines)


WRITERS = {
    ".bed": lambda path, X=GENOTYPES: loci.write_bed(path, X, POSITIONS, Y),
    ".pgen": write_pgen,
    ".vcf": write_vcf,
}
