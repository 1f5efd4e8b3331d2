"""Check the production engine against Stan on your own data. Exits with 1 unless they agree."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

import stanspike as ss

from ..runtime.errors import check_count, listing
from ..specification.options import DECLARED
from . import options, output, regress

#: The options of a regression that this command does not take, as it compares one plain posterior by two engines.
_UNCHECKED = {"formula", "sampling_weights", "clusters", "time", "kinship", "background", "adjusted_for", "checks"}


def configure(parser: ArgumentParser) -> None:
    regress.add_model(parser, only=DECLARED.keys() - _UNCHECKED)
    parser.add_argument(
        "--max-columns",
        type=int,
        metavar="P",
        help="check on this many of the most probable columns (default: 8, or 5 if not Gaussian)",
    )
    options.add_table_output(parser)


def _subset(model: dict[str, Any], most: int) -> dict[str, Any]:
    """The same regression on its encoded variables, cut to the most probable if there are too many."""
    import pandas as pd

    from ..frames.dataset import prepare

    vectors = {name: model.get(name) for name in ("y", "weights", "offset", "trials", "event")}
    data = prepare(model["X"], vectors, model["missing"], reference=model.get("always", []))
    X = pd.DataFrame(data.values, data.vectors["y"].index, data.schema.names)
    always = list(X.columns[data.schema.locate(model.get("always", []), "always")])
    model = model | data.vectors | {"X": X, "always": always}
    if X.shape[1] - len(always) > most:
        rough: dict[str, Any] = {"method": "gibbs", "draws": None, "tolerance": 0.05, "checks": False}
        pip = ss.regress(**model | rough).pip
        kept = list(pip.drop(always).nlargest(most).index)
        print(
            f"Stan cannot sum over {len(pip)} columns, so the check is on a subset, the {most} most probable: "
            f"{listing(kept, most)}.",
            file=sys.stderr,
        )
        model["X"] = X[always + kept]
    return model


def run(arguments: Namespace) -> int:
    model = regress.model(arguments)
    stan = {"method": "stan", "draws": None, "runner": model.pop("runner", None)}
    stan["program"] = model.pop("program", None)
    default = 8 if model.get("family", "gaussian") == "gaussian" else 5
    model = _subset(
        model, check_count("--max-columns", default if arguments.max_columns is None else arguments.max_columns)
    )
    if (temperature := (fit := ss.regress(**model)).info["temperature"]) != 1:  # both must sample one posterior
        fit = ss.regress(**model | {"temperature": temperature})
    unchecked: dict[str, Any] = {"temperature": temperature, "checks": False}
    reference = ss.regress(**model | stan | unchecked)
    for note in set(reference.notes) - set(fit.notes):
        print(f"note: {note}", file=sys.stderr)
    comparison = ss.compare(fit, reference)
    pip = comparison.table.query("quantity == 'pip'")[["variable", "fit", "reference"]]
    pip.columns = ["variable", fit.method, f"Stan ({reference.info['runner']})"]
    output.write(
        comparison.table, f"{pip.to_string(index=False, float_format='{:.3f}'.format)}\n\n{comparison}", arguments
    )
    if not comparison.passed and (arguments.output or arguments.format in ("csv", "json")):
        print(*comparison.reasons, sep="\n", file=sys.stderr)
    return 0 if comparison.passed else 1
