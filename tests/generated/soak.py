"""Ask fresh questions for a given time, and print each failure as a program. See `make soak`."""

import argparse
import collections
import itertools
import secrets
import sys
import time

from generated.cases import CHECKS, cases_for
from generated.stated_errors import RATES, rates_missed


def main():
    by_name = {check.function.__name__: check for check in CHECKS}
    routes = sorted({route for check in CHECKS for route in check.routes})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--questions", type=int, help="stop after so many")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="the first")
    parser.add_argument("--checks", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--routes", nargs="+", choices=routes, default=routes)
    options = parser.parse_args()
    checks = [by_name[name] for name in options.checks]

    deadline = time.monotonic() + 60 * options.minutes
    outcomes, questions, asked, failures = [], 0, collections.Counter(), 0
    for seed in itertools.islice(itertools.count(options.seed), options.questions):
        if time.monotonic() > deadline:
            break
        questions += 1
        for case in cases_for(seed, checks):
            if case.route not in options.routes:
                continue
            asked[case.route] += 1
            try:
                outcomes += case.run()
            except Exception as error:
                failures += 1
                reason = " ".join(f"{type(error).__name__}: {error}".split())
                print(f"# {reason[:400]}\n{case.program()}", flush=True)

    print(f"{questions} questions from seed {options.seed}, by these routes: {dict(asked)}")
    for claim, rate in RATES.items():
        held = [is_held for name, is_held in outcomes if name == claim]
        print(f"{claim}: {sum(held)} of {len(held)} held; the stated rate is {rate:.0%}")
    missed = list(rates_missed(outcomes))
    print(f"{failures} failures, and {len(missed)} rates missed", *missed, sep="\n")
    return 1 if failures or missed else 0


if __name__ == "__main__":
    sys.exit(main())
