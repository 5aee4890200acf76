"""How many hard scenarios end in an answer: finished, or with a cell at 120 °C.

python -m benchmarks.hard [COUNT] [FIRST_SEED]
"""

import sys
import time
from collections import Counter

import twin
from tests.hard import broken_balances, ending, hard_scenario


def main(count=1000, first=0):
    endings, broken, slowest_s = Counter(), 0, 0.0
    for seed in range(first, first + count):
        started_s = time.process_time()
        result = twin.run(hard_scenario(seed), {"output.interval_s": 1e5})
        taken_s, how, wrong = time.process_time() - started_s, ending(result.summary), broken_balances(result)
        endings[how] += 1
        broken += bool(wrong)
        slowest_s = max(slowest_s, result.summary["solve_s"])
        if wrong or how not in ("finished", "cell_too_hot") or taken_s > 5:
            print(f"seed {seed}: {how} after {taken_s:.1f} s", *wrong, flush=True)
    print(f"{dict(endings)}; {broken} with NaN or a broken balance; the slowest took {slowest_s:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
