"""The ``skydot`` command. Commands import what they need only when they run."""

import io
import logging
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import skydot
from skydot._base.errors import NoSpaceError

from ._calibrate import calibrate
from ._demo import demo
from ._experiment import experiment
from ._fit import fit
from ._fly import fly
from ._multiply import multiply
from ._output import console_for, printable, say_error
from ._plan import plan
from ._reproduce import reproduce
from ._scenario import scenario
from ._serve import serve
from ._status import status

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(demo)
app.command()(multiply)
app.command()(serve)
app.command()(status)
app.command()(plan)
app.command()(fly)
app.command()(experiment)
app.command()(scenario)
app.command()(calibrate)
app.add_typer(fit, name="fit")
app.command()(reproduce)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Matrix products that finish on time when servers don't."""
    if version or context.invoked_subcommand is None:
        print(f"skydot {skydot.__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for bad input, 1 for other failures."""
    try:
        return int(app(arguments, prog_name="skydot", standalone_mode=False) or 0)
    except skydot.SkydotError as error:
        say_error(str(error))
        bad_input = isinstance(error, skydot.InputError) and not isinstance(error, NoSpaceError)
        return 2 if bad_input else 1
    except typer.TyperException as error:
        say_error(error.format_message())
        return 2
    except OSError as error:
        say_error(str(error))
        return 1
    except MemoryError:
        say_error("out of memory")
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 128 + signal.SIGINT


class _Notes(logging.Handler):
    """Says how each file was understood, once however often it is read."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            console_for(True).print(printable(text), style="dim", soft_wrap=True)


def main() -> None:
    # Unwind as for Ctrl-C, so that Ray stops and no partial file stays.
    for stop in {signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
        if signal.getsignal(stop) is not signal.SIG_IGN:  # As under nohup.
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    warnings.showwarning = lambda message, *_, **__: say_error(f"warning: {message}")
    files_read = logging.getLogger("skydot.files")
    files_read.addHandler(_Notes())
    files_read.setLevel(logging.INFO)
    sys.exit(run())
