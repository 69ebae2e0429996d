"""The `wepex` command. Each command imports what it needs when it runs, to start quickly."""

import gc
import io
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Annotated

import typer

from replay.io.errors import Advance, InputError, error_text, shown_progress
from wepex.cli import demo, init
from wepex.cli.operating import maintenance, monitor, order, serve, settlement, tokens
from wepex.cli.research import backtest, export, grid, importing, replay, simulate, study, sweep
from wepex.cli.trading import account, bid, bot, prices

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    # Typer's own tracebacks can show local variables, and so tokens.
    pretty_exceptions_enable=False,
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run a market": (demo.demo, init.init, simulate.simulate, serve.serve, replay.replay),
    "Trade": (prices.prices, bid.bid, account.cancel, account.positions, bot.bot),
    "Settle": (settlement.statement, settlement.meter),
    "Operate": (
        tokens.token,
        maintenance.verify,
        maintenance.backup,
        maintenance.audit,
        monitor.monitor,
    ),
    "Beyond one machine": (serve.gateway, maintenance.move),
    "Data and studies": (sweep.sweep, backtest.backtest, export.export, init.asyncapi),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(order.app, name="order", rich_help_panel="Operate")
for name, group in {"import": importing.app, "grid": grid.app, "study": study.app}.items():
    app.add_typer(group, name=name, rich_help_panel="Data and studies")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wepex {version('wepex')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A continuous posted-price electricity exchange."""


def collect_seldom() -> None:
    """A market keeps many small objects and makes few cycles, so most collections find nothing."""
    gc.set_threshold(10_000, 10, 50)


def main() -> None:
    # A name that the terminal cannot spell must not stop a market.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    collect_seldom()
    cautions = logging.getLogger("wepex.input")
    cautions.addFilter(is_new := _once())
    shown = shown_progress.set(_progress_bar)
    try:
        app(prog_name="wepex")
    except Exception as error:
        if not isinstance(error, _expected_errors()):
            raise
        print(f"wepex: {error_text(error)}", file=sys.stderr)
        sys.exit(1)
    finally:
        cautions.removeFilter(is_new)
        shown_progress.reset(shown)


def _progress_bar(description: str, total: int) -> AbstractContextManager[Advance]:
    from wepex.cli.common.terminal import progress_bar

    return progress_bar(description, total)


def _once() -> Callable[[logging.LogRecord], bool]:
    """A command may read the same file twice, as a what-if does."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_said = record.getMessage() in said
        said.add(record.getMessage())
        return not was_said

    return is_new


def _expected_errors() -> tuple[type[Exception], ...]:
    """Failures that are not faults of wepex itself, and so get a message but no traceback."""
    from clients.bot import BotError
    from exchange.core.pricing.price_rules import PriceRuleError
    from exchange.journal.records import JournalError
    from exchange.protocol.messages import Refused
    from iso.network.case import NetworkError

    return InputError, NetworkError, JournalError, PriceRuleError, BotError, Refused, OSError
