"""Run the benchmarks, all or those named, and print their figures as Markdown tables."""

import importlib
import os
import platform
import sys
import time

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
    "shares",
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
    missed = []
    for topic in topics:
        began = time.monotonic()
        print(f"\n| {topic} | Measured | Target | Our side took |\n|---|---|---|---|")
        for row in importlib.import_module(f"bench_{topic}").rows():
            print(row, flush=True)
            if not row.met:
                missed.append(str(row))
        print(f"\nThat took {(time.monotonic() - began) / 60:.1f} minutes.", flush=True)
    if missed:
        sys.exit("\n".join(["\nThese targets were missed:", *missed]))


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
