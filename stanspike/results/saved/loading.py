"""From a file to a result. It builds the classes named here and in ``forms``, the families, and nothing else."""

from typing import Any

from ...likelihoods import find_family
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ..comparison import Comparison
from ..components import Components
from ..estimates import Candidates, Estimates
from ..fit import Fit
from ..graph import Graph
from ..regions import Regions
from . import archive, forms, migrations
from .archive import Form

_KINDS: dict[str, type] = forms.PARTS | {kind._saved_as: kind for kind in (Fit, Graph, Components, Regions, Comparison)}


def load(path: PathLike) -> Any:
    """The ``Fit``, ``Graph``, ``Components`` or ``Comparison`` that ``save`` wrote. Loading runs no code from the
    file.
    """
    form, version = archive.read(path, migrations.FORMAT)
    try:
        return result_of(migrations.upgraded(form, version))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(archive.DAMAGED.format(path, error)) from None


def result_of(value: Any) -> Any:
    """The value with each ``Form`` in it replaced by its object: the inverse of ``form_of``."""
    if isinstance(value, dict):
        return {key: result_of(own) for key, own in value.items()}
    if not isinstance(value, Form):
        return value
    kind = find_family(value.name) if value.tag == "family" else _KINDS[value.name]
    attributes = forms.attributes_of(value.tag, value.name)
    given = {path: result_of(value.fields[saved]) for saved, path in attributes.items()}
    if kind is Fit:
        return _fit(given)
    return kind(**given)


def _fit(given: dict[str, Any]) -> Fit:
    """A file holds the fields of a fit's two records directly. Its formula is code, so that is checked before use."""
    for attribute, record in (("_estimates", Estimates), ("_candidates", Candidates)):
        prefix = f"{attribute}."
        paths = [path for path in given if path.startswith(prefix)]
        fields = {path.removeprefix(prefix): given.pop(path) for path in paths}
        given[attribute] = record(**fields)
    fit = Fit(**given)
    if fit._formula is not None:
        fit._formula.check(len(given["_terms"].names))
    return fit
