"""Check the engines against independent answers and the paper's theorems. Exits with 1 if a check fails."""

import argparse
import importlib
import json
import time
from pathlib import Path

import pandas as pd

import stanspike as ss
from stanspike.results.page import Section, render

from .outcome import Outcome

CHECKS = [
    "agreement",
    "calibration",
    "probabilities",
    "honesty",
    "terms",
    "ranks",
    "dependence",
    "mismatch",
    "strong",
    "background",
    "sparsity",
    "contraction",
    "selection",
    "limit",
    "variational",
    "graph",
    "edges",
    "pca",
    "components",
    "integration",
]


def write(outcomes: dict[str, Outcome], seconds: dict[str, float], folder: Path, quick: bool) -> None:
    failed = [outcome.title for outcome in outcomes.values() if not outcome.passed]
    overview = pd.DataFrame(
        [
            {"check": own.title, "result": "passed" if own.passed else "FAILED", "seconds": seconds[name]}
            for name, own in outcomes.items()
        ]
    )
    sections = [
        Section(
            f"{len(failed)} of {len(outcomes)} checks failed" if failed else f"All {len(outcomes)} checks passed",
            tables=[overview],
            tone="bad" if failed else "good",
        )
    ]
    sections += [
        Section(own.title, [own.method, *own.findings()], own.figures, own.tables, "" if own.passed else "bad")
        for own in outcomes.values()
    ]
    footer = f"stanspike {ss.__version__}, {'quick' if quick else 'full'} study."
    (folder / "report.html").write_text(render("Validation of stanspike", sections, footer), encoding="utf-8")
    checks = {
        name: {
            "title": own.title,
            "passed": own.passed,
            "seconds": seconds[name],
            "criteria": {text: bool(ok) for text, ok in own.criteria.items()},
            "controls_caught": {text: bool(ok) for text, ok in own.controls.items()},
            "tables": [json.loads(table.to_json(orient="records", double_precision=15)) for table in own.tables],
        }
        for name, own in outcomes.items()
    }
    summary = {"version": ss.__version__, "quick": quick, "passed": not failed, "checks": checks}
    (folder / "report.json").write_text(json.dumps(summary, indent=1, ensure_ascii=False), encoding="utf-8")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer cases and replications")
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=CHECKS)
    parser.add_argument("--output", type=Path, default=Path("validation-output"), help="folder for the report")
    arguments = parser.parse_args(argv)
    arguments.output.mkdir(parents=True, exist_ok=True)
    outcomes, seconds = {}, {}
    for name in arguments.only:
        start = time.perf_counter()
        outcomes[name] = outcome = importlib.import_module(f"validation.checks.{name}").run(arguments.quick)
        seconds[name] = time.perf_counter() - start
        print(f"{outcome.title} ({seconds[name]:.0f} s)", *outcome.findings(), sep="\n  ", flush=True)
        # After each, so that an interrupted run keeps what it has found.
        write(outcomes, seconds, arguments.output, arguments.quick)
    print(f"Wrote {arguments.output / 'report.html'} and report.json beside it.")
    return 0 if all(outcome.passed for outcome in outcomes.values()) else 1


if __name__ == "__main__":
    raise SystemExit(main())
