"""python tests/drift.py OLD NEW: fail if two folders of results really differ.

Processors round differently, so a number may move by one unit in its last printed digit, or by a
relative 1e-5. Every word, and so every verdict, must be the same. Figures must only exist,
as must the record of digests.
"""

import re
import sys
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path

NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
EMBEDDED = re.compile(r"base64,[\w+/=]+")


def same_number(old, new):
    a, b = Decimal(old), Decimal(new)
    whole = all(text.lstrip("-").isdigit() and len(text) < 8 for text in (old, new))  # a count
    unit = 0 if whole else Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
    return abs(a - b) <= unit + Decimal("1e-5") * abs(a) + Decimal("1e-12")


def same_line(old, new):
    first, second = (NUMBER.split(" ".join(EMBEDDED.sub("", line).split())) for line in (old, new))
    return first[::2] == second[::2] and all(map(same_number, first[1::2], second[1::2]))


def drifts(old, new):
    names = [
        {path.relative_to(top) for path in top.rglob("*") if path.is_file()} for top in (old, new)
    ]
    for name in sorted(names[0] ^ names[1]):
        yield f"{name}: only in {old if name in names[0] else new}"
    for name in sorted(names[0] & names[1]):
        if name.suffix not in (".png", ".pdf", ".json"):
            texts = ((top / name).read_text(encoding="utf-8").splitlines() for top in (old, new))
            for number, (before, after) in enumerate(zip_longest(*texts, fillvalue=""), 1):
                if not same_line(before, after):
                    yield f"{name}, line {number}:\n  was {before}\n  now {after}"


if __name__ == "__main__":
    found = list(drifts(*map(Path, sys.argv[1:3])))
    print(*found[:40], f"{len(found)} lines have drifted.", sep="\n")
    sys.exit(bool(found))
