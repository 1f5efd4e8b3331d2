"""Open a saved result of any kind."""

from typing import Any

from ..core.draws import Draws
from ..frames.schema import Schema
from ..runtime.files import PathLike
from . import storage
from .comparison import Comparison
from .components import Components
from .fit import Fit
from .graph import Graph
from .prediction import Training
from .verdict import Verdict

_CLASSES = {kind.__name__: kind for kind in (Fit, Graph, Components, Comparison, Verdict, Schema, Draws, Training)}


def load(path: PathLike) -> Any:
    """The ``Fit``, ``Graph``, ``Components`` or ``Comparison`` that ``save`` wrote. Loading runs no code from the
    file.
    """
    return storage.read(path, _CLASSES)
