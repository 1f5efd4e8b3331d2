"""Find what predicts the progress of diabetes, among 10 measurements and their quadratic terms."""

from argparse import ArgumentParser, Namespace
from itertools import combinations_with_replacement

import stanspike as ss

from . import options, output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True, as_frame=True)
    X = X.rename(columns={"s1": "tc", "s2": "ldl", "s3": "hdl", "s4": "tch", "s5": "ltg", "s6": "glu"})
    X = (X - X.mean()) / X.std()
    pairs = [pair for pair in combinations_with_replacement(X.columns, 2) if pair != ("sex", "sex")]
    X = X.assign(**{f"{a}^2" if a == b else f"{a}:{b}": X[a] * X[b] for a, b in pairs})
    if arguments.format in (None, "text"):
        print(
            "Which of 64 terms predict the progress of diabetes in 442 patients? (Efron et al., 2004)\n"
            "pip is the probability that a term matters; mean is its effect for one standard deviation.\n",
            flush=True,
        )
    return output.show_fit(ss.regress(X, y, seed=arguments.seed), arguments)
