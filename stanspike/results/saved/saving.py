"""From a result to a file. This reads attributes by name, so it needs none of the results' classes."""

from operator import attrgetter
from typing import Any, ClassVar

from ...likelihoods.base import Family
from ...runtime.files import PathLike
from . import archive, forms, migrations
from .archive import Form

_PART_NAMES = {kind: name for name, kind in forms.PARTS.items()}


class Saveable:
    """A result that can be a file by itself."""

    _saved_as: ClassVar[str]  # its name in ``forms.ATTRIBUTES``

    def save(self, path: PathLike) -> None:
        """Write one file for ``load``, atomically."""
        archive.write(form_of(self), migrations.FORMAT, path)


def form_of(value: Any) -> Any:
    """The value with each of this package's objects in it replaced by a ``Form``."""
    if isinstance(value, dict):
        return {key: form_of(own) for key, own in value.items()}
    if isinstance(value, Family):
        return _form("family", value.name, value)
    if isinstance(value, Saveable):
        return _form("type", value._saved_as, value)
    if type(value) in _PART_NAMES:
        return _form("type", _PART_NAMES[type(value)], value)
    return value


def _form(tag: str, name: str, value: Any) -> Form:
    attributes = forms.attributes_of(tag, name)
    fields = {saved: form_of(attrgetter(path)(value)) for saved, path in attributes.items()}
    return Form(tag, name, fields)
