"""Run the benchmarks, all or those named, and print their figures as Markdown tables."""

import importlib
import os
import platform
import sys

TOPICS = (
    "loop",
    "checks",
    "rivals",
    "workers",
    "pymc",
    "numpyro",
    "statistics",
    "sweep",
    "rare",
    "solve",
    "levels",
    "coverage",
    "direct",
    "posterior",
    "fitting",
)


def main(topics):
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"No benchmark is named {sorted(unknown)}. Choose from {TOPICS}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    missed = 0
    for topic in topics:
        print(f"\n| {topic} | Measured | Target | Our side took |\n|---|---|---|---|")
        for row in importlib.import_module(f"bench_{topic}").rows():
            print(row, flush=True)
            missed += not row.met
    sys.exit(f"{missed} targets were missed." if missed else 0)


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
