"""The reference of the public names, from their docstrings."""

import inspect
import re
from typing import Any

import stanspike as ss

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


def _markdown(value: Any) -> list[str]:
    """Paragraphs, with numpydoc's parameters as a list."""
    paragraphs = []
    for paragraph in inspect.cleandoc(value.__doc__).replace("``", "`").split("\n\n"):
        if not (section := re.match(r"(\w+)\n-+\n", paragraph)):
            paragraphs.append(_joined(paragraph))
            continue
        items = []
        for head, body in re.findall(r"^(\S.*)((?:\n .*)*)", paragraph[section.end() :], re.MULTILINE):
            name, _, kind = head.partition(" : ")
            lead = "Returns " * (section[1] == "Returns")
            items.append(f"- {lead}`{name}`{f' ({kind})' * bool(kind)}{f': {_joined(body)}' * bool(body)}")
        paragraphs.append("\n".join(items))
    return paragraphs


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
    for part, names in PARTS.items():
        paragraphs.append(f"## {part}")
        for name in names.split():
            value = getattr(ss, name)
            called = inspect.isfunction(value) or part in _BUILT_BY_USERS
            paragraphs += [f"### {name}", *([_call(name, value)] if called else []), *_markdown(value)]
            paragraphs += [] if inspect.isfunction(value) else _members(value)
    return "\n\n".join(paragraphs) + "\n"
