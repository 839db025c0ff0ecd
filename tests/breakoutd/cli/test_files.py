from dataclasses import fields

import typer
from typer.testing import CliRunner

from breakoutd.cli.files import FLAGS, InputFile, reads_file
from breakoutd.feeds.files import FileOptions

app = typer.Typer()


@app.command()
@reads_file
def show(file: InputFile, prefix: str = "") -> None:
    batch = file.read().batch
    print(prefix, [series.metric for series in batch.series], batch.values.tolist())


def test_every_option_has_a_flag():
    assert FLAGS.keys() == {field.name for field in fields(FileOptions)}


def test_flags_reach_the_reader_and_notes_stay_text_on_standard_error():
    text = "day;a;value\n03/04/2024;1;1.012\n03/05/2024;2;987\n03/06/2024;3;[bold]x\n"
    flags = ["--date-order", "dmy", "--decimal", ",", "--value-column", "3", "--metric-name", "m", "--prefix", ">"]
    result = CliRunner().invoke(app, ["-", *flags], input=text)
    assert result.stdout == "> ['m'] [1012.0, 987.0]\n"
    assert result.stderr == "Note: Line 4: '[bold]x' is not a number. Skipped 1 row.\n"
