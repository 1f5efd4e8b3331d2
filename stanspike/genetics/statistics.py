"""Read a study's summary statistics, a chunk at a time, into one form.

The form has the columns ``variant``, ``chromosome``, ``position``, ``allele`` (whose effect is given), ``other``,
``z``, ``n`` and ``frequency`` (of ``allele``); any but ``z`` may be missing throughout. Its index is each row's place
among the file's variants.
"""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any

import pandas as pd

from ..frames.schema import from_polars
from ..runtime.errors import InputError
from ..tables import formats, layout
from .chunks import TextFile
from .headers import FREQUENCY_OF, Header, check_given
from .regions import Region, chromosome_names, within
from .rows import Rows
from .sizes import cohort_evidence, settle_sizes, stated_sizes
from .zscores import has_ratios, z_scores

_FORM = ["variant", "chromosome", "position", "allele", "other", "z", "n", "frequency"]


def read_statistics(
    source: Any, given: Mapping[str, str], regions: list[Region] | None, n: float | None = None
) -> tuple[pd.DataFrame, int]:
    """The additive tests within the regions (None: all), from a file or a frame; and how many there are in all.

    ``given`` has the headers that the user has named, by role, and ``n`` takes the place of the file's sizes.
    """
    check_given(given)
    source = from_polars(source)
    label = "statistics" if isinstance(source, pd.DataFrame) else str(source)
    parts = []
    total = 0
    with ExitStack() as stack, formats.reporting_damage(label, pd.errors.ParserError):
        header, chunks = _open(source, given, stack)
        header.check(label)
        _check_numbering(header, regions or [], label)
        for chunk in chunks:
            rows = _additive(Rows(chunk, header, label))
            table = _standard(rows, regions)
            parts.append(table.set_axis(total + rows.cells.index.get_indexer(table.index)))
            total += len(rows.cells)
    if total == 0:
        has_tests = "test" in header.roles or header.program == "htp"
        raise InputError(f"{label} has no rows" + (" whose TEST is ADD." if has_tests else "."))
    study = pd.concat(parts)
    study["n"] = settle_sizes(study, header, n, bool(study["ratio"].any()), label)
    return study[_FORM].copy(), total


def _open(source: Any, given: Mapping[str, str], stack: ExitStack) -> tuple[Header, Iterable[pd.DataFrame]]:
    if not isinstance(source, pd.DataFrame):
        file = TextFile(str(source), given, stack)
        return file.header, file.chunks()
    only_counts = source.index.dtype.kind in "iu" and source.index.name is None
    frame = source.reset_index(drop=only_counts).rename(columns={"index": "variable"})
    return Header(list(frame.columns), given), [frame]


def _additive(rows: Rows) -> Rows:
    """Covariates, interactions and other models have rows too."""
    header = rows.header
    if "test" in header.roles and header.key_of("test") != "model":
        return rows.where(rows.cells[header.roles["test"]].isin(["ADD", "ADD-CONDTL"]))
    if "test" in header.roles or header.program == "htp":  # such as ADD-WGR-FIRTH
        model = rows.text(header.find("model"))
        return rows.where((model == "") | (model.str.startswith("ADD") & ~model.str.contains("-INT")))
    return rows


def _standard(rows: Rows, regions: list[Region] | None) -> pd.DataFrame:
    """The form, and what else the sizes are settled from."""
    roles = rows.header.roles
    table = pd.DataFrame({"chromosome": _chromosomes(rows), "position": rows.numbers("position")})
    if regions is not None and {"chromosome", "position"} <= roles.keys():
        inside = within(table, regions)
        rows = rows.where(inside)
        table = table[inside]
    allele = rows.alleles(roles.get("effect_allele"))
    other = rows.alleles(roles.get("other_allele"))
    if rows.header.key_of("other_allele") == "ref":  # plink2 tests A1, which may be either REF or ALT
        other = other.where(other != allele, rows.alleles(rows.header.find("alt")))
    return table.assign(
        variant=_identifiers(rows),
        allele=allele,
        other=other,
        z=z_scores(rows),
        n=stated_sizes(rows),
        frequency=_frequencies(rows, allele, other),
        ratio=has_ratios(rows),
        **cohort_evidence(rows),
    )


def _from_catalog(header: Header) -> bool:
    """The GWAS Catalog's chromosome 25 is MT, where PLINK's is XY."""
    return header.find("base_pair_location") is not None


def _check_numbering(header: Header, regions: list[Region], label: str) -> None:
    if _from_catalog(header) and any(region.numbered and region.chromosome == "XY" for region in regions):
        raise InputError(f"Chromosome 25 is MT in {label}, but XY to PLINK. Write the region with MT or X.")


def _chromosomes(rows: Rows) -> pd.Series:
    name = rows.header.roles.get("chromosome")
    if name is None:
        return rows.words(None)
    return chromosome_names(rows.cells[name], catalog=_from_catalog(rows.header))


def _identifiers(rows: Rows) -> pd.Series:
    identifiers = rows.words(rows.header.roles.get("variant"))
    names = identifiers.dropna().astype(object)
    wrong = names.str.contains("\ufffd", regex=False) | names.str.fullmatch(layout.SUMMARY)
    if wrong.any():
        row = wrong.idxmax()
        raise InputError(
            f"Row {row + 1} of the data of {rows.source} is named {names[row]!r}: a total, or text that is not UTF-8."
        )
    return identifiers


def _frequencies(rows: Rows, allele: pd.Series, other: pd.Series) -> pd.Series:
    """Of the effect allele, though the file's may be of the other one."""
    header = rows.header
    values = rows.numbers_or_missing(header.roles.get("frequency"))
    if values.between(1, 100, inclusive="right").any():  # percentages
        return rows.missing()
    values = values.where(values.between(0, 1))
    if "frequency" not in header.roles or "frequency" in header.given:
        return values
    owner = header.find(FREQUENCY_OF[header.key_of("frequency") or ""])
    if owner is None or owner == header.roles.get("effect_allele"):
        return values
    counted = rows.alleles(owner).astype(object)
    return values.where(counted == allele.astype(object), (1 - values).where(counted == other.astype(object)))
