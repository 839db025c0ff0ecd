"""What each suppressing step is worth: the detector without it, on real series and on generated ones."""

from collections.abc import Callable
from types import ModuleType
from typing import Any
from unittest.mock import patch

from benchmarks.accuracy.__main__ import breakoutd as alarms
from benchmarks.accuracy.cases import cases
from benchmarks.accuracy.scores import score
from benchmarks.field.detectors import breakoutd
from edm.stream.decide import spread_suppressors, suppressors
from edm.stream.policy import Policy

SEEDS = (1, 2)


def without_each_step(field: ModuleType, real: list[Any]) -> None:
    generated = [case for seed in SEEDS for case in cases(seed)]
    runs = [*((breakoutd, case) for case in real), *((lambda one: alarms(Policy(), one), case) for case in generated)]
    results: list[Any] = []
    held: dict[Any, set[int]] = {}

    def watched(step: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def watch(evidence: Any) -> Any:
            if reason := step(evidence):
                held.setdefault(step, set()).add(len(results))
            return reason

        return watch

    def show(name: str, found: list[Any]) -> None:
        table = field.score(real, lambda _: found[: len(real)])[0]["all"]
        made = score(zip(generated, found[len(real) :], strict=True))
        figures = f"{table['events']:.1f} | {table['other pages']:.1f} | {table['pings F1']:.3f}"
        print(f"| {name} | {figures} | {made.false_alarms} | {made.missed} |", flush=True)

    with (
        patch.object(suppressors, "SUPPRESSORS", tuple(map(watched, suppressors.SUPPRESSORS))),
        patch.object(spread_suppressors, "SUPPRESSORS", tuple(map(watched, spread_suppressors.SUPPRESSORS))),
    ):
        for run, case in runs:
            results.append(run(case))
    print("| without | real: events | pages | pings F1 | generated: false alarms | missed |")
    show("nothing", results)
    for module in (suppressors, spread_suppressors):
        for step in module.SUPPRESSORS:
            with patch.object(module, "SUPPRESSORS", tuple(other for other in module.SUPPRESSORS if other != step)):
                changed = {number: runs[number][0](runs[number][1]) for number in held.get(step, ())}
            show(f"`{step.__name__}`", [changed.get(number, found) for number, found in enumerate(results)])
