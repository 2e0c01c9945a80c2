"""Run the benchmark: `python -m benchmarks.paper --data DIR [--quick]`.

Finished steps are kept under --cache, so the same command resumes. The tables go to standard
output, and every figure to paper/results.csv in the cache.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.paper import plan
from benchmarks.paper.measures import measure
from benchmarks.paper.report import report
from benchmarks.paper.trial import Trial
from benchmarks.subjects.catalog import use_one_thread


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "certpri-bench"))
    parser.add_argument("--quick", action="store_true", help="four subjects and one seed")
    names = [entry.name for entry in plan.FULL_PLAN + plan.FURTHER_PLAN]
    parser.add_argument("--subjects", nargs="+", choices=names, metavar="NAME")
    parser.add_argument("--methods", nargs="+", choices=plan.ALL_METHODS, metavar="NAME")
    parser.add_argument("--seeds", nargs="+", type=int, metavar="N")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder. The manual's Benchmarks page lists it.")
    if arguments.quick and arguments.subjects:
        parser.error("--quick chooses its own subjects. Leave out --quick or --subjects.")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    entries = plan.QUICK_PLAN if arguments.quick else plan.FULL_PLAN
    if arguments.subjects:
        entries = tuple(e for e in entries + plan.FURTHER_PLAN if e.name in arguments.subjects)
    seeds = arguments.seeds or (plan.QUICK_SEEDS if arguments.quick else plan.FULL_SEEDS)
    use_one_thread()

    rows: list[dict[str, object]] = []
    for seed in dict.fromkeys(seeds):
        for entry in entries:
            print(f"{entry.name}, seed {seed}", file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                trial = Trial(entry, seed, arguments.data, arguments.cache, Path(scratch))
                rows += measure(trial, list(dict.fromkeys(arguments.methods or plan.ALL_METHODS)))
    figures = pd.DataFrame(rows)
    if figures.empty:
        sys.exit("None of these methods applies to these subjects.")
    figures.to_csv(arguments.cache / "paper" / "results.csv", index=False)
    print(report(figures))


if __name__ == "__main__":
    main()
