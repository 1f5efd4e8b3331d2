"""Which of my many variables matter, and how sure can I be?

The names in ``__all__`` are the public interface; every module below is private. Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .runtime.errors import ConvergenceWarning, InputError, ModelWarning, StanspikeWarning
from .runtime.version import __version__

if TYPE_CHECKING:
    from . import theory
    from .core.priors import Beta, InvGamma, Prior
    from .estimators import SpikeSlabClassifier, SpikeSlabGraph, SpikeSlabPCA, SpikeSlabRegressor
    from .genetics.finemap import finemap
    from .genetics.genotypes import read_genotypes
    from .models.custom.sample import sample
    from .models.graph.graph import graph
    from .models.pca.sparse_pca import sparse_pca
    from .models.regression.formula import regress_formula
    from .models.regression.regress import regress
    from .models.summary.regress_summary import regress_summary
    from .results.comparison import Comparison, compare
    from .results.components import Components
    from .results.fit import Fit
    from .results.graph import Graph
    from .results.regions import Regions
    from .results.saved.loading import load

_HOMES = {
    "core.priors": ["Beta", "InvGamma", "Prior"],
    "genetics.finemap": ["finemap"],
    "genetics.genotypes": ["read_genotypes"],
    "results.regions": ["Regions"],
    "models.custom.sample": ["sample"],
    "models.regression.formula": ["regress_formula"],
    "models.graph.graph": ["graph"],
    "results.graph": ["Graph"],
    "models.pca.sparse_pca": ["sparse_pca"],
    "results.components": ["Components"],
    "estimators": ["SpikeSlabClassifier", "SpikeSlabGraph", "SpikeSlabPCA", "SpikeSlabRegressor"],
    "results.saved.loading": ["load"],
    "models.summary.regress_summary": ["regress_summary"],
    "models.regression.regress": ["regress"],
    "results.comparison": ["Comparison", "compare"],
    "results.fit": ["Fit"],
}

__all__ = [
    "Beta",
    "Comparison",
    "Components",
    "ConvergenceWarning",
    "Fit",
    "Graph",
    "InputError",
    "InvGamma",
    "ModelWarning",
    "Prior",
    "Regions",
    "SpikeSlabClassifier",
    "SpikeSlabGraph",
    "SpikeSlabPCA",
    "SpikeSlabRegressor",
    "StanspikeWarning",
    "__version__",
    "compare",
    "finemap",
    "graph",
    "load",
    "read_genotypes",
    "regress",
    "regress_formula",
    "regress_summary",
    "sample",
    "sparse_pca",
    "theory",
]


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module(f"{__name__}.theory")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
