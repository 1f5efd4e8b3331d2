"""Saved results: a container (``archive``), what each result puts in it (``forms``), and ``migrations``."""

from typing import Any

from ...runtime.errors import InputError
from ...runtime.files import PathLike
from . import archive, forms, migrations


def save(result: Any, path: PathLike) -> None:
    archive.write(forms.form_of(result), migrations.FORMAT, path)


def load(path: PathLike) -> Any:
    """The ``Fit``, ``Graph``, ``Components`` or ``Comparison`` that ``save`` wrote. Loading runs no code from the
    file.
    """
    form, version = archive.read(path, migrations.FORMAT)
    try:
        return forms.result_of(migrations.upgraded(form, version))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(archive.DAMAGED.format(path, error)) from None
