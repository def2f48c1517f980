"""Run numbered checks on every core, and print their counts as a Markdown table."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor

Check = Callable[[int], Counter[str]]


def tabulate(
    checks: Mapping[str, Check], count: int, columns: Sequence[str], faults: Sequence[str]
) -> Counter[str]:
    """Gives the totals. A case with any of the `faults` is named on standard error."""
    total = Counter[str]()
    print(
        f"\n| family | {' | '.join(columns).replace('_', ' ')} |\n|{' --- |' * (1 + len(columns))}"
    )

    def show(name: str, counts: Counter[str]) -> None:
        cells = [name.replace("_", " "), *(f"{counts[key]:,}" for key in columns)]
        print(f"| {' | '.join(cells)} |", flush=True)

    with ProcessPoolExecutor(initializer=logging.disable) as pool:
        for name, check in checks.items():
            own = Counter[str]()
            for number, counts in enumerate(pool.map(check, range(count))):
                if found := [key for key in faults if counts[key]]:
                    print(f"{name} {number}: {', '.join(found)}", file=sys.stderr)
                own += counts
            show(name, own)
            total += own
    show("all", total)
    return total
