"""Many generated programs against NumPy, and their derivatives against differences.

python -m benchmarks.generated_programs [count] [first seed]
"""

import sys

import numpy as np

from tests.expressions.generated_programs import compare


def main(count=2000, first=1000):
    judged, traced, wrong = np.zeros(3, int), 0, []
    for seed in range(first, first + count):
        try:
            own = compare(seed)
        except AssertionError as error:
            wrong.append(seed)
            print(f"Seed {seed} differs:\n{error}\n", flush=True)
        else:
            judged, traced = judged + own, traced + own.any()
    print(f"Of {count:,} programs, {traced:,} were traced and judged, and {len(wrong)} differ.")
    print("{:,} values, {:,} first and {:,} second derivatives were right.".format(*judged))
    return len(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) > 0)
