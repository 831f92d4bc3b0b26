"""Measure the audit's error rates: how often it flags correct cells, and accepts wrong ones.

Run as `python benchmarks/calibration.py [SEEDS]`. For each seed, every reference study is simulated
with shared and with independent samples, and with invalid replicates dropped and kept. Each seed
also gives an invented table for each study, and a table of fits to a new sample.
"""

import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests" / "auditing"))

from corrupted_tables import KINDS, invented, verdicts
from reference_tables import STUDIES, fit_table, table


def line(name: str, found: Counter[str]) -> str:
    """Return one Markdown row with the number of cells that have each verdict."""
    groups: Iterable[tuple[str, ...]] = (
        ("match", "within_mc_error"),
        *((verdict,) for verdict in ("explained", "uncheckable", "differs", "impossible")),
    )
    counts = [found.total(), *(sum(found[verdict] for verdict in group) for group in groups)]
    return f"| {name} | {' | '.join(f'{count:,}' for count in counts)} |"


def main(seeds: int) -> None:
    totals: dict[str, Counter[str]] = {}
    alarms = []
    for seed in range(seeds):
        for name, study in STUDIES.items():
            # Each pair says whether samples are shared, and whether invalid replicates are kept.
            ways = [(True, False)]
            if len(study.estimators) > 1:
                ways.append((False, False))
            if name == "lindley":
                ways += [(True, True), (False, True)]
            for k, (shared, keep) in enumerate(ways):
                cells = list(table(study, seed, shared=shared, keep=keep))
                for kind in KINDS if k == seed % len(ways) else KINDS[:1]:
                    config = study.config | {"seed": seed}
                    found, alarm = verdicts(config, cells, kind, seed)
                    totals.setdefault(f"simulations, {kind}", Counter()).update(found)
                    if kind == "correct" and not keep:
                        alarms.append(alarm)
                    print(name, shared, keep, kind, dict(found), file=sys.stderr)
            cells = invented(cells, study.truths, np.random.default_rng([seed, len(name)]))
            found, _ = verdicts(study.config | {"seed": seed}, cells, "correct", seed)
            totals.setdefault("simulations, invented", Counter()).update(found)
            print(name, "invented", dict(found), file=sys.stderr)
        times, cells = fit_table(seed)
        for kind in KINDS:
            found, _ = verdicts(times, cells, kind, seed)
            totals.setdefault(f"fits, {kind}", Counter()).update(found)
            print("fits", kind, dict(found), file=sys.stderr)
    print("| tables | cells | agree | explained | uncheckable | differs | impossible |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    print(*(line(name, found) for name, found in totals.items()), sep="\n")
    print(f"Misses exceed chance in {sum(alarms)} of {len(alarms)} correct tables.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4)
