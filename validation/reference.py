"""The reference of the public names, from their docstrings."""

import inspect
import re
from typing import Any

import stanspike as ss
from stanspike.specification import compatibility

PARTS = {
    "Fitting": "regress regress_formula regress_summary finemap graph sparse_pca sample",
    "Priors": "Prior Beta InvGamma",
    "Results": "Fit Graph Components Regions Comparison",
    "Files and comparisons": "load read_genotypes compare",
    "scikit-learn": "SpikeSlabRegressor SpikeSlabClassifier SpikeSlabGraph SpikeSlabPCA",
    "Errors and warnings": "InputError StanspikeWarning ConvergenceWarning ModelWarning",
    "Theory": "theory",
}
_BUILT_BY_USERS = ("Priors", "scikit-learn")


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    return f"`{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}`"


def _joined(text: str) -> str:
    return " ".join(text.split())


def _item(head: str, body: str, returned: bool) -> str:
    name, _, kind = head.partition(" : ")
    item = f"- Returns `{name}`" if returned else f"- `{name}`"
    if kind:
        item += f" ({kind})"
    if body:
        item += f": {_joined(body)}"
    return item


def _markdown(value: Any) -> list[str]:
    """Paragraphs, with numpydoc's parameters as a list. A section with a title of our own keeps it."""
    paragraphs = []
    for paragraph in inspect.cleandoc(value.__doc__).replace("``", "`").split("\n\n"):
        section = re.match(r"([\w ]+)\n-+\n", paragraph)
        if not section:
            paragraphs.append(_joined(paragraph))
            continue
        title = section[1]
        if title not in ("Parameters", "Returns", "Attributes"):
            paragraphs.append(f"**{title}**")
        entries = re.findall(r"^(\S.*)((?:\n .*)*)", paragraph[section.end() :], re.MULTILINE)
        paragraphs.append("\n".join(_item(head, body, title == "Returns") for head, body in entries))
    return paragraphs


def _compatibility() -> list[str]:
    """The table from which ``regress`` makes its refusals."""
    rows = ["| `family` | Structures of the rows | Methods | Methods where rows share noise |", "| --- " * 4 + "|"]
    for family, support in compatibility.FAMILIES.items():
        shares_noise = set(support.structures) & set(compatibility.SHARED_NOISE)
        with_noise = support.methods_with_shared_noise if shares_noise else ()
        cells = [f"`{family}`", *map(_names, (support.structures, support.methods, with_noise))]
        rows.append(f"| {' | '.join(cells)} |")
    pairs = "; ".join(f"`{first}` with `{second}`" for first, second in compatibility.TOGETHER)
    return [
        "## What goes with what",
        "\n".join(rows),
        f"Rows share noise under {_names(compatibility.SHARED_NOISE)}. Only these structures go together: {pairs}. "
        "With `sampling_weights`, any family takes `clusters`, by any of its methods.",
        f"A formula or `groups` needs one of the methods {_names(compatibility.TERM_METHODS)}.",
    ]


def _names(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _members(value: Any) -> list[str]:
    paragraphs = []
    for name, member in inspect.getmembers(value):
        own = getattr(member, "fget", member)
        home = value.__name__ if inspect.ismodule(value) else "stanspike"
        if name[0] != "_" and inspect.isroutine(own) and str(getattr(own, "__module__", "")).startswith(home):
            first, *rest = _markdown(own)
            paragraphs += [f"**{_call(name, own) if callable(member) else f'`{name}`'}** {first}", *rest]
    return paragraphs


def page() -> str:
    paragraphs = ["# Reference", "The public names of `stanspike`. `python -m validation.manual` makes this page."]
    paragraphs.append(
        "\n".join(
            f"- {part}: " + ", ".join(f"[`{name}`](#{name.lower()})" for name in names.split())
            for part, names in PARTS.items()
        )
        .replace("[`Graph`](#graph)", "[`Graph`](#graph-1)")
        .replace("[`theory`](#theory)", "[`theory`](#theory-1)")
    )
    paragraphs += _compatibility()
    for part, names in PARTS.items():
        paragraphs.append(f"## {part}")
        for name in names.split():
            value = getattr(ss, name)
            called = inspect.isfunction(value) or part in _BUILT_BY_USERS
            paragraphs += [f"### {name}", *([_call(name, value)] if called else []), *_markdown(value)]
            paragraphs += [] if inspect.isfunction(value) else _members(value)
    return "\n\n".join(paragraphs) + "\n"
