"""Writes the pins of the installed package: `python -m tests.release.record COMMIT`."""

import json
import sys

from tests.reference import DATA
from tests.release import surface
from tests.release.results import CASES, result


def lines(entries):
    """One entry to a line, so that a change to a pin reads well in a diff."""
    pairs = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    return "{\n" + ",\n".join(pairs) + "\n}"


def main(commit):
    pins = {
        "surface": f'{{"names": {lines(surface.names())},\n"flags": {lines(surface.flags())}}}',
        "results": lines({" ".join(case): result(*case) for case in CASES}),
    }
    for kind, text in pins.items():
        (DATA / "release" / f"{commit}-{kind}.json").write_text(text + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
