"""The commands, and how their errors and warnings reach the user."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr
from typing import Annotated, Any, TextIO, cast

import typer

import jaxprice as jp

from . import cache
from .calibrate import calibrate
from .compare import compare
from .history import history
from .models import models
from .output import Expendable, tell
from .price import price
from .quotes import quotes
from .risk import risk

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (calibrate, compare, history, quotes, price, risk, models):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxprice {jp.__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _jaxprice(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate option pricing models to quote files, and price with them.

    Try: jaxprice calibrate --example
    """
    cache.enable()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not cache.handles(str(message)):
        tell(f"Warning: {message}")


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory: try a smaller file"
    advice = "This may be a fault in jaxprice. JAXPRICE_DEBUG=1 shows where it arose."
    return f"{type(error).__name__}: {error}\n{advice}"


def run(arguments: Sequence[str] | None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Files hold text that some terminals cannot show. Programs get all of it, whatever the locale.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    with warnings.catch_warnings(), redirect_stderr(cast(TextIO, Expendable(sys.stderr))):
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="jaxprice")
        except Exception as error:
            if os.environ.get("JAXPRICE_DEBUG"):
                raise
            tell(f"Error: {_describe(error)}")
            sys.exit(1)
