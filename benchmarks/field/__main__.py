"""`python -m benchmarks.field FOLDER`, where the folder holds the public data sets and their scorer, `field.py`."""

import argparse
import importlib
import sys
from pathlib import Path
from typing import Any

from benchmarks.field.ablation import without_each_step
from benchmarks.field.calibration import smallest_changes
from benchmarks.field.detectors import PEERS, breakoutd
from benchmarks.field.speed import cost_of_a_sample


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--peer", choices=PEERS, help="score this peer, on the held-out hosts alone")
    mode.add_argument("--without", action="store_true", help="take out each suppressing step in turn")
    mode.add_argument("--smallest", action="store_true", help="plant the smallest change that each series names")
    mode.add_argument("--speed", action="store_true", help="time each set's untouched series beside a peer")
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.folder))
    field = importlib.import_module("field")
    hosts = {path.stem: n for fleet in field.DATA.iterdir() for n, path in enumerate(sorted(fleet.glob("*.npz")))}

    def held_out(case: Any) -> bool:
        """Every third host of each set, by name. No threshold was tuned on these."""
        return hosts[case.name.split("/")[0]] % 3 == 2

    first, *more = arguments.seeds
    untouched = (case for fleet in (*field.FLEETS, "pings") for case in field.untouched(field.DATA, fleet))
    if arguments.without:
        return without_each_step(field, [case for case in untouched if not held_out(case)])
    if arguments.smallest:
        return smallest_changes(list(untouched), first)
    if arguments.speed:
        return cost_of_a_sample(list(untouched))
    # The untouched series are the same for every seed.
    cases = field.build(first) + [case for seed in more for case in field.build(seed) if case.plant]
    cases = [case for case in cases if held_out(case) or not arguments.peer]
    events = {id(case): PEERS.get(arguments.peer, breakoutd)(case) for case in cases}
    parts = {"held-out hosts": [case for case in cases if held_out(case)]}
    if not arguments.peer:
        parts |= {"other hosts": [case for case in cases if not held_out(case)], "all hosts": cases}
    for name, part in parts.items():
        print(name)
        table = field.score(part, lambda some: [events[id(case)] for case in some])[0]
        field.show(table)
        print(" " * 9, *(f"{figure:.3f}" for figure in table["all"].values()))
    return None


if __name__ == "__main__":
    main()
