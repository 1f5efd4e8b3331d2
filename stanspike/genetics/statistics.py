"""Read a study's summary statistics, a chunk at a time, into one form.

The form has the columns ``variant``, ``chromosome``, ``position``, ``allele`` (whose effect is given), ``other``, ``z``,
``n`` and ``frequency`` (of ``allele``); any but ``z`` may be missing throughout.
Its index is each row's place among the file's variants.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..frames.schema import from_polars
from ..runtime.errors import InputError, check_choice, listing, suggestion
from ..tables import formats, layout, text
from .regions import Region, chromosome_names, within

#: Each role's headers, in lower case, the preferred first. BOLT-LMM's GENPOS is in morgans, but it also has BP.
HEADERS = {
    "variant": "rsid rs_id snp id variant_id snpid markername rs variant variable",
    "chromosome": "chromosome chrom chr",
    "position": "base_pair_location position pos bp ps genpos",
    "effect_allele": "effect_allele a1 allele1 ea alt",
    "other_allele": "other_allele a2 a0 allele0 allele2 nea non_effect_allele omitted ref",
    "z": "z zscore z_score z_stat t_stat",
    "beta": "beta b effect",
    "odds_ratio": "odds_ratio or hazard_ratio",
    "se": "standard_error se log(or)_se stderr sebeta",
    "p": "p_value p pval p-value pvalue",
    "log10p": "neg_log_10_p_value log10p neg_log10_p",
    "n": "n obs_ct",
    "frequency": "effect_allele_frequency eaf a1_freq a1freq af_allele2 freq1",
    "test": "test",
}
_TEXT = ("variant", "chromosome", "effect_allele", "other_allele", "test")
_THOUSANDS = r"\d{1,3}\.\d{3} *"
_MISSING = ["", ".", "NA", "#NA", "N/A", "#N/A", "n/a", "NaN", "nan", "-nan", "NULL", "null"]


def _key(name: Any) -> str:
    return re.sub(r"\s+", "_", str(name).strip().lstrip("#").strip().casefold())


def _roles(names: list[Any], given: Mapping[str, str]) -> dict[str, Any]:
    by_key = {_key(name): name for name in reversed(names)}
    roles = {
        role: next((by_key[own] for own in known.split() if own in by_key), None) for role, known in HEADERS.items()
    }
    if "af_allele2" in by_key:  # SAIGE
        roles |= {"effect_allele": by_key.get("allele2"), "other_allele": by_key.get("allele1")}
    if given.keys() & {"beta", "odds_ratio", "se"}:  # what the user names comes first
        roles |= {"z": None} | ({"beta": None} if "odds_ratio" in given else {})
    roles |= {role: by_key.get(_key(name)) for role, name in given.items()}
    return {role: name for role, name in roles.items() if name is not None}


def _has_effects(roles: Mapping[str, Any]) -> bool:
    return "z" in roles or bool(roles.keys() & {"beta", "odds_ratio"} and roles.keys() & {"se", "p", "log10p"})


def _check_roles(names: list[Any], given: Mapping[str, str], source: str) -> dict[str, Any]:
    roles = _roles(names, given)
    for role in given.keys() - roles.keys():
        raise InputError(f"{source} has no column {given[role]!r}.{suggestion(given[role], names)}")
    if not _has_effects(roles):
        raise InputError(
            f"{source} needs a column of z, or of beta or odds ratios with se, but has {listing(names, 12)}. "
            "Name them with columns=."
        )
    if repeated := [name for name in roles.values() if [_key(own) for own in names].count(_key(name)) > 1]:
        raise InputError(f"{source} has more than one column {listing(repeated)}.")
    return roles


def _numbers(column: pd.Series, source: str, whole: bool = False) -> pd.Series:
    values = column
    if column.dtype.kind not in "iuf":
        cells = column.astype(object).where(column.notna(), "").map(str).str.strip().str.replace("−", "-")
        cells = cells.where(~cells.isin(_MISSING))
        # A comma before exactly three digits could mark thousands, unless other cells show what it is.
        decimal = not whole and cells.str.contains(r",(?!\d{3}(?:$|[,.]))|^-?0,", na=False).any()
        values = pd.to_numeric(cells.str.replace(",", ".") if decimal else cells, errors="coerce")
        column = cells
    for row in column.index[(values.isna() & column.notna()) | (whole & (values % 1 > 0))][:1]:
        kind = "a whole number" if whole else "a plain number"
        raise InputError(
            f"Column {column.name!r} of {source} has {column[row]!r} in row {row + 1} of the data, not {kind}."
        )
    return values.astype(float)


def _z(column: Any, source: str) -> Any:
    """From the first that a row has of: z; the effect over its standard error; its sign and its p-value."""
    for name, lowest in (("odds_ratio", 0), ("se", 0)):
        for row in column(name).index[column(name) < lowest][:1]:
            raise InputError(
                f"The {name} in row {row + 1} of the data of {source} is negative. Is it a log odds ratio?"
            )
    with np.errstate(all="ignore"):
        effect = column("beta").fillna(np.log(column("odds_ratio")))
        z = column("z").fillna(effect / column("se").where(column("se") > 0))
        if z.isna().any():
            log_p = (-np.log(10) * column("log10p")).fillna(np.log(column("p")))
            z = z.fillna(-np.sign(effect) * special.ndtri_exp(log_p - np.log(2)))
    return z.where(np.isfinite(z))


def _standard(chunk: pd.DataFrame, roles: dict[str, Any], regions: list[Region] | None, source: str) -> pd.DataFrame:
    def number(role: str) -> pd.Series:
        return (
            _numbers(chunk[roles[role]], source, role == "position")
            if role in roles
            else pd.Series(np.nan, chunk.index)
        )

    def words(name: Any) -> pd.Series:
        return (
            pd.Series(None, chunk.index, object)
            if name is None
            else chunk[name].astype(object).map(lambda own: str(own).strip(), na_action="ignore")
        )

    chromosome = chromosome_names(chunk[roles["chromosome"]]) if "chromosome" in roles else words(None)
    table = pd.DataFrame({"chromosome": chromosome, "position": number("position")})
    if regions is not None and {"chromosome", "position"} <= roles.keys():
        chunk, table = chunk[inside := within(table, regions)], table[inside]
    allele, other = (
        words(roles.get(role)).map(str.upper, na_action="ignore") for role in ("effect_allele", "other_allele")
    )
    if _key(roles.get("other_allele")) == "ref":  # plink2 tests A1, which may be either REF or ALT
        alternative = words(next((name for name in chunk if _key(name) == "alt"), None)).map(
            str.upper, na_action="ignore"
        )
        other = other.where(other != allele, alternative)
    table = table.assign(
        variant=words(roles.get("variant")), allele=allele, other=other, z=_z(number, source), n=number("n")
    )
    names = table["variant"].dropna().astype(object)
    for row in names.index[names.str.contains("\ufffd", regex=False) | names.str.fullmatch(layout.SUMMARY)][:1]:
        raise InputError(
            f"Row {row + 1} of the data of {source} is named {names[row]!r}: a total, or text that is not UTF-8."
        )
    table["frequency"] = number("frequency")
    return table[["variant", "chromosome", "position", "allele", "other", "z", "n", "frequency"]]


def _file_chunks(path: str, given: Mapping[str, str], stack: ExitStack) -> tuple[list[str], Iterator[pd.DataFrame]]:
    stream = stack.enter_context(formats.open_unpacked(path))
    start = stream.peek(2**14)[: 2**14]
    lines = io.TextIOWrapper(stream, text.marked_encoding(start) or "utf-8", "replace")
    stack.callback(lines.detach)
    seen, delimiter = list[list[str]](), " "

    def split(line: str) -> list[str]:
        cells = next(
            csv.reader(
                [line.strip() if delimiter == " " else line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True
            ),
            [],
        )
        return [cell.strip() for cell in cells]

    while len(seen) < 500 and (line := lines.readline()):  # past comments and titles
        delimiter = next((own for own in "\t;|," if own in line), " ")
        seen.append(names := split(line.lstrip("\ufeff")))
        if _has_effects(_roles(names, given)):
            break
    else:
        if not seen:
            raise InputError(f"{path} is empty.")
        _check_roles(max(seen[:20], key=len), given, path)
    roles = _check_roles(names, given, path)
    while (first := lines.readline()) and not first.strip(" \t\n,;|"):
        pass
    if len(cells := split(first)) == len(names) + 1:  # a delimiter ends each row, or R has put row names first
        names = [*names, ""] if cells[-1] == "" else ["", *names]
    names = [name or f"unnamed {k}" for k, name in enumerate(names)]
    options: dict[str, Any] = {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "header": None,
        "dtype": {k: object for k, name in enumerate(names) if _key(name) == "alt" or name in map(roles.get, _TEXT)},
        "keep_default_na": False,
        "na_values": _MISSING[delimiter == " " :],  # between spaces an empty cell is a row that ends early
        "skipinitialspace": True,
        "low_memory": False,
    }

    def chunks() -> Iterator[pd.DataFrame]:
        done, block = 0, [first]
        wholes = [names.index(roles[role]) for role in ("position", "n") if role in roles]
        while block := [own for own in block + lines.readlines(2**23) if own.strip(" \t\n,;|\x1a")]:
            chunk = pd.read_csv(io.StringIO(content := "".join(block)), **options)
            counted = delimiter == " " or '"' in content or content.count(delimiter) == len(block) * (len(names) - 1)
            if chunk.shape[1] != len(names) or not counted or (delimiter == " " and chunk.iloc[:, -1].eq("").any()):
                row = next((k for k, own in enumerate(block) if len(split(own)) != len(names)), 0)
                raise InputError(
                    f"Row {done + row + 1} of the data of {path} does not have the header's {len(names)} fields."
                )
            for k in [k for k in wholes if chunk[k].dtype.kind == "f"]:
                cells = pd.read_csv(io.StringIO(content), **options | {"dtype": object, "usecols": [k]})[k].dropna()
                if (
                    len(dotted := cells[cells.str.contains(".", regex=False)])
                    and dotted.str.fullmatch(_THOUSANDS).all()
                ):
                    raise InputError(
                        f"Column {names[k]!r} of {path} has {dotted.iloc[0]!r}. Remove the marks of thousands."
                    )
            yield chunk.set_axis(names, axis=1).set_axis(pd.RangeIndex(done, done + len(chunk)))
            done, block = done + len(chunk), []

    return names, chunks()


def read_statistics(source: Any, given: Mapping[str, str], regions: list[Region] | None) -> tuple[pd.DataFrame, int]:
    """The additive tests within the regions (None: all), from a file or a frame; and how many there are in all."""
    for role in given:
        check_choice("A key of columns", role, HEADERS)
    source, parts, total = from_polars(source), [], 0
    label = "statistics" if isinstance(source, pd.DataFrame) else str(source)
    with ExitStack() as stack, formats.reporting_damage(label, pd.errors.ParserError):
        if isinstance(source, pd.DataFrame):
            frame = source.reset_index(drop=source.index.dtype.kind in "iu" and source.index.name is None)
            frame = frame.rename(columns={"index": "variable"})
            names, chunks = list(frame.columns), iter([frame])
        else:
            names, chunks = _file_chunks(label, given, stack)
        roles = _check_roles(names, given, label)
        for chunk in chunks:
            if "test" in roles:  # covariates and other models have rows too
                chunk = chunk[chunk[roles["test"]].isin(["ADD", "ADD-CONDTL"])]
            table = _standard(chunk, roles, regions, label)
            parts.append(table.set_axis(total + chunk.index.get_indexer(table.index)))
            total += len(chunk)
    if total == 0:
        raise InputError(f"{label} has no rows" + (" whose TEST is ADD." if "test" in roles else "."))
    return pd.concat(parts), total
