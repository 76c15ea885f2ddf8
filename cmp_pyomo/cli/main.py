"""The entry point. A command imports what it needs only when it runs, so `--help` is quick."""

import atexit
import errno
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

import click

from cmp_pyomo import __version__
from cmp_pyomo.cli import commands
from cmp_pyomo.cli.messages import complain
from cmp_pyomo.core.errors import CmpError

BAD_INPUT = 2
_NEW_OBJECTS = 100_000
"""Between two garbage collections. At Python's default they take a tenth of a short run."""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="cmp-pyomo")
def cli() -> None:
    """Optimise while breaking as few soft constraints as possible.

    The exit code is 0 with a point, 1 without one, and 2 for bad input or usage.
    """


for _module in iter_modules(commands.__path__):
    cli.add_command(import_module(f"{commands.__name__}.{_module.name}").command)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # The process is the command's own.
        gc.set_threshold(_NEW_OBJECTS)
        atexit.register(gc.freeze)  # The last collection would only delay the exit.
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("Warning", message)
        try:
            cli.main(arguments, prog_name="cmp-pyomo")
        except CmpError as error:
            complain("Error", error)
            sys.exit(BAD_INPUT)
        except MemoryError:
            complain("Error", "The problem does not fit in memory. Use a smaller one.")
            sys.exit(BAD_INPUT)
        except OSError as error:  # Of standard output, or of a temporary file.
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            complain("Error", f"Cannot write: {error.strerror}. Make room, or write elsewhere.")
            sys.stdout = io.StringIO()  # Else Python tries again as it exits.
            sys.exit(BAD_INPUT)
