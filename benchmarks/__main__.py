"""Run the benchmarks and print each figure beside its target. Exits 1 if one is missed."""

import argparse
import importlib
import os
import sys

import pytest

from benchmarks.rows import is_met

_DEFAULT = (
    "node",
    "wide",
    "fits",
    "memory",
    "host",
    "lines",
    "web",
    "occupancy",
    "locating",
    "survey",
)
_SLOW = ("search", "hopping", "million")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    everything = ", ".join(_DEFAULT + _SLOW)
    parser.add_argument(
        "names", nargs="*", help=f"Of {everything}. Default: all but the last three."
    )
    names = parser.parse_args().names or _DEFAULT
    if unknown := set(names) - {*_DEFAULT, *_SLOW}:
        parser.error(f"there is no benchmark {unknown.pop()!r}; choose from {everything}")
    # As in the product. This must precede NumPy's import.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from node_agent.core.library import describe

    print(describe())
    missed = 0
    for name in names:
        print(f"\n{name}", flush=True)
        try:
            rows = importlib.import_module(f"benchmarks.{name}").measure()
        except pytest.skip.Exception as reason:
            print(f"  NOT RUN: {reason}")
            missed += 1
            continue
        for row in rows:
            verdict = ""
            if row["target"]:
                met = is_met(row)
                verdict = f"{row['target']}: {'met' if met else 'MISSED'}"
                missed += not met
            print(f"  {row['name']:<68}{row['value']:>10.4g} {row['unit']:<6}{verdict}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
