"""`breakoutd detect`."""

import json as json_text
import math
import os
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from breakoutd.cli.files import InputFile, reads_file
from breakoutd.errors import UserError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from breakoutd.feeds.files import Contents
    from breakoutd.offline.finding import Finder
    from breakoutd.offline.hindsight import Analysed
    from edm import Breakout

Method = Literal["auto", "edm-x", "edm-head", "edm-tail", "e-divisive", "multi"]

_TEST = ("permutations", "level", "seed")
FLAGS_OF: dict[str, tuple[str, ...]] = {
    "auto": ("min_size",),
    "edm-x": ("min_size", *_TEST),
    "edm-head": ("min_size", "alpha", "depth", *_TEST),
    "edm-tail": ("min_size", "alpha", "depth", *_TEST),
    "e-divisive": ("min_size", "alpha", *_TEST),
    "multi": ("min_size", "beta", "percent", "degree"),
}
MOST_SAMPLES = dict.fromkeys(("edm-x", "edm-head", "edm-tail", "multi"), 1_000_000) | {"e-divisive": 20_000}
"""In one series. These methods' time can grow as the square of the length, and past here takes many minutes."""
FULL_HASH, SHOWN_HASH = re.compile(r"[0-9a-f]{40,64}"), 12


def _tuning(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="The paper's methods", show_default=False)


@reads_file
def detect(
    file: InputFile,
    json: Annotated[bool, typer.Option("--json", help="Print a breakout a line, as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Draw the series, their medians and their breakouts.")
    ] = None,
    min_size: Annotated[
        int | None, typer.Option(help="Samples that a change must last. Default: 5 to 16; 30 in the paper's methods.")
    ] = None,
    method: Annotated[
        Method,
        typer.Option(
            metavar="NAME",
            help="auto needs no tuning. edm-x, edm-head and edm-tail find one breakout at most; "
            "e-divisive and multi (the R package's) find several.",
            rich_help_panel="The paper's methods",
        ),
    ] = "auto",
    alpha: Annotated[float | None, _tuning("The power of distances, up to 2. Default: 2; 1 for e-divisive.")] = None,
    depth: Annotated[int | None, _tuning("The depth of the interval trees. Default: 10 or more.")] = None,
    permutations: Annotated[int | None, _tuning("The most that the test runs. Default: 199.")] = None,
    level: Annotated[float | None, _tuning("The significance level. Default: 0.05.")] = None,
    seed: Annotated[int | None, _tuning("For the permutations. Default: 0.")] = None,
    beta: Annotated[float | None, _tuning("For multi: the penalty for a breakout. Default: 0.008.")] = None,
    percent: Annotated[float | None, _tuning("For multi, in place of --beta: the least gain in fit.")] = None,
    degree: Annotated[int | None, _tuning("For multi: 0, 1 or 2, how the penalty grows. Default: 1.")] = None,
) -> None:
    """Hindsight: every breakout in the whole of each series."""
    from breakoutd.cli.output import counted, progress_bar, say

    # Before NumPy loads. Its threads would only fight the processes, and make the last digits depend on the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    flags = {"min_size": min_size, "alpha": alpha, "depth": depth, "permutations": permutations, "level": level}
    flags |= {"seed": seed, "beta": beta, "percent": percent, "degree": degree}
    find = _finder(method, {name: value for name, value in flags.items() if value is not None})
    if plot:
        from breakoutd.cli import plot as plotting

        plotting.check(plot)
    from breakoutd.offline import hindsight

    contents = file.read()

    def note(text: str) -> None:
        say(f"Note: {text[0].lower()}{text[1:]}")

    columns = hindsight.columns(contents, note)
    hindsight.check_lengths(columns, 2 * (min_size or (5 if method == "auto" else 30)), note)
    longest = max((len(column.values) for column in columns), default=0)
    if longest > MOST_SAMPLES.get(method, longest):
        raise UserError(
            f"{method} takes at most {MOST_SAMPLES[method]:,} samples a series, and one has {longest:,}; "
            "without --method there is no limit"
        )
    results = []
    with progress_bar("Detecting", sum(len(column.values) for column in columns)) as advance:
        one_by_one = (hindsight.analysed(column, find) for column in columns)  # The paper's tests use threads.
        for result in hindsight.analysed_on_every_core(columns, find) if method == "auto" else one_by_one:
            results.append(result)
            advance(len(result.values))

    total = sum(len(result.breakouts) for result in results)
    if not total:
        contents.check_all_clear()
    size = f"{counted(len(contents.batch), 'sample')} of {len(results):,} series"
    if json:
        _print_lines(results, contents)
    elif total:
        _print_table(results, contents)
    if not total:
        (say if json else print)(f"No breakouts in {size}. Spikes are ignored on purpose.")
    elif not json:
        say(f"{counted(total, 'breakout')} in {size}.")
    if plot:
        say(plotting.draw(results, contents.timed, plot))


def _finder(method: str, options: dict[str, Any]) -> "Finder":
    """The method with its options, which are checked now, before a long file is read."""
    import numpy as np

    import edm
    from edm.inputs import present
    from edm.results import with_medians

    for name in options.keys() - set(FLAGS_OF[method]):
        takers = ", ".join(other for other, names in FLAGS_OF.items() if name in names)
        raise UserError(f"--{name} does not apply to --method {method}; it is for {takers}")
    if options.get("permutations", 1) < 1 or 1 / (options.get("permutations", 199) + 1) > options.get("level", 0.05):
        raise UserError("with so few --permutations no p-value could be as low as --level")

    def find(values: "NDArray[np.float64]") -> "list[Breakout]":
        if method == "e-divisive":
            return edm.e_divisive(values, **options)
        if method == "multi":
            series, locations = present(values), edm.breakout(values, method="multi", **options).locations
            splits = np.searchsorted(series.rows, locations).tolist()
            return with_medians(series, splits, [math.nan] * len(splits)) if splits else []
        split = edm.find_split(values, method, **options)  # type: ignore[arg-type]
        if split is None or split.p_value is None or not split.significant:
            return []
        return [edm.Breakout(split.index, split.before, split.after, split.after - split.before, split.p_value)]

    chosen: Finder = partial(edm.detect, **options) if method == "auto" else find
    try:
        chosen(np.empty(0))
    except ValueError as error:
        raise UserError(str(error).replace("min_size", "--min-size")) from None
    return chosen


def _print_lines(results: "list[Analysed]", contents: "Contents") -> None:
    from breakoutd.clock import to_datetime

    for result in results:
        for found in result.breakouts:
            line: dict[str, Any] = {"metric": result.series.metric, "labels": result.series.labels}
            line["index"] = int(result.rows[found.index])
            if contents.timed:
                line["timestamp"] = to_datetime(result.written_time(found.index)).isoformat().replace("+00:00", "Z")
            if contents.commit:
                line["commit"] = contents.commit(line["index"]).strip()
            figures = {"before": found.before, "after": found.after, "change": found.change}
            figures |= {"relative_change": _relative(found), "p_value": found.p_value}
            line["direction"] = "down" if found.change < 0 else "up"
            line |= {name: figure if math.isfinite(figure) else None for name, figure in figures.items()}
            print(json_text.dumps(line, separators=(",", ":")))


def _print_table(results: "list[Analysed]", contents: "Contents") -> None:
    from rich.table import Table
    from rich.text import Text

    from breakoutd.cli.output import figures, show
    from breakoutd.clock import to_datetime
    from breakoutd.logs import printable

    table = Table(box=None, pad_edge=False, header_style="bold", caption_justify="left")
    table.add_column("series", overflow="fold")
    places = ["time (UTC)"] * contents.timed + ["commit"] * bool(contents.commit)
    for heading in ["row", *places, "before", "after", "change", "p-value"]:
        table.add_column(heading, justify="left" if heading in places else "right", no_wrap=True)
    for result in results:
        for found in result.breakouts:
            cells = [result.name, str(result.rows[found.index])]
            if contents.timed:
                cells.append(f"{to_datetime(result.written_time(found.index)):%Y-%m-%d %H:%M:%S}")
            if contents.commit:
                commit = contents.commit(int(result.rows[found.index])).strip()
                cells.append(printable(commit[:SHOWN_HASH] if FULL_HASH.fullmatch(commit) else commit))
            cells += figures(found.before, found.after, found.change)
            if found.change != found.after - found.before:
                cells[-1] = "*" + cells[-1]
                table.caption = "* The step alone, without the trend or cycle under it."
            table.add_row(*map(Text, cells), "" if math.isnan(found.p_value) else f"{found.p_value:.2g}")
    show(table)


def _relative(found: "Breakout") -> float:
    return found.change / abs(found.before) if found.before else math.nan
