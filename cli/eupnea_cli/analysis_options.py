"""The options that `analyze` and `validate` share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar

import click

from eupnea.methods import CROSSING_WINDOW_S, LONGEST_WINDOW_S, METHODS, SHORTEST_WINDOW_S

Command = TypeVar("Command", bound=Callable[..., Any])


def _check_report(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    # `--report *.csv` would otherwise write over the first recording.
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter(f"{path} must end in .html.")
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}.")
    return path


_OPTIONS: Final = (
    click.option("--method", type=click.Choice(list(METHODS)), default="default", show_default=True),
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the summary."),
    click.option(
        "--report",
        type=click.Path(dir_okay=False, writable=True, path_type=Path),
        callback=_check_report,
        metavar="FILE.html",
        help="Also write a self-contained page with plots.",
    ),
    click.option("--rate", "rate_hz", type=float, metavar="HZ", help="The sample rate, in place of a file's times."),
    click.option("--channel", metavar="NAME", help="The column to read, or three joined by commas."),
    click.option("--tvvar-breaths", type=click.IntRange(2, 30), metavar="N", help="Breaths in TVvar.  [default: 5]"),
    click.option(
        "--window",
        "window_s",
        type=click.FloatRange(SHORTEST_WINDOW_S, LONGEST_WINDOW_S),
        metavar="S",
        help=f"crossing-*: the window's length.  [default: {CROSSING_WINDOW_S}]",
    ),
    click.option(
        "--step",
        "step_s",
        type=click.FloatRange(1, 3600),
        metavar="S",
        help="crossing-*, eemd: the time between readings.  [default: 5; eemd: 30]",
    ),
    click.option("--trials", type=click.IntRange(1, 10_000), metavar="N", help="eemd: noisy trials.  [default: 100]"),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="eemd: the noise's seed.  [default: 0]"),
)


def analysis_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def check_method_options(method: str, options: dict[str, float | None]) -> None:
    """Refuse a flag that the method would ignore, before any file is read."""
    for parameter in click.get_current_context().command.params:
        if options.get(str(parameter.name)) is not None and parameter.name not in METHODS[method].options:
            takers = " or ".join(name for name, other in METHODS.items() if parameter.name in other.options)
            raise click.UsageError(f"{parameter.opts[0]} needs --method {takers}.")
