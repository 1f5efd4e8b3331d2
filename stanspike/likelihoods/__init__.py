"""Families of quasi-likelihoods. A module here that defines ``FAMILY`` is a family of the module's name."""

import importlib
import pkgutil

from ..runtime.errors import check_choice
from .base import Family


def family_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name != "base"]


def find_family(name: str) -> type[Family]:
    check_choice("family", name, family_names())
    return importlib.import_module(f"{__name__}.{name}").FAMILY
