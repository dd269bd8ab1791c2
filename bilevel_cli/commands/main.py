"""The `bilevel` command. A subcommand is imported only when it is used, so the help is quick."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from .. import __version__
from ..errors import InputError
from ..numerics.threads import use_one_thread
from . import exits
from .streams import forget_stdout, guarded_stdout

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

# Each name's module and its command are both spelt as the name is, with _ for -.
COMMANDS = {
    "solve": "Solve problems, check the answers and report.",
    "verify": "Check whether a point is bilevel feasible.",
    "check-regularity": "Test the papers' regularity conditions at a point.",
    "sweep": "Solve over parameter values, decisions, penalties or starts.",
    "compare": "Run several methods side by side.",
    "show": "Validate a problem and describe it.",
    "list": "List the bundled problems, the methods and their options.",
    "init": "Write a starter problem file, or copy a bundled model.",
    "convert": "Translate between TOML, JSON and MPS + AUX, or from m-files.",
}
DEBUG_VARIABLE = "BILEVEL_DEBUG"
# New objects between garbage collections; importing the solvers makes fewer.
COLLECT_AFTER = 150_000


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = "listing" if cmd_name == "list" else cmd_name.replace("-", "_")
        command: click.Command = getattr(import_module(f"{__package__}.{name}"), name)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from ..errors import suggestion

            hint = suggestion(args[0], COMMANDS) or f"; to solve it, run: bilevel solve {args[0]}"
            ctx.fail(f"there is no command '{args[0]}'{hint}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        from click.shell_completion import CompletionItem

        names = [name for name in COMMANDS if name.startswith(incomplete)]
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [CompletionItem(name, help=COMMANDS[name]) for name in names] + options

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _as_exit_status():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        use_one_thread()
        with _as_exit_status(), guarded_stdout():
            return super().invoke(ctx)


@contextmanager
def _as_exit_status() -> Iterator[None]:
    """Turn whatever goes wrong into one message and an exit status."""
    try:
        yield
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (KeyboardInterrupt, click.Abort):
        click.echo("Interrupted.", err=True)
        sys.exit(exits.INTERRUPTED)
    except BrokenPipeError:
        forget_stdout()
        sys.exit(exits.CLOSED_PIPE)
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        message, status = _explained(error)
        if isinstance(error, OSError):
            forget_stdout()
        click.echo(f"Error: {message}", err=True)
        sys.exit(status)


def _explained(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return str(error), exits.BAD_INPUT
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}", exits.BAD_INPUT
    if isinstance(error, MemoryError):
        return "there is not enough memory for this problem", exits.BAD_INPUT
    advice = f"This is a fault in bilevel; set {DEBUG_VARIABLE}=1 to see where."
    return f"{type(error).__name__}: {error}\n{advice}", exits.UNSOLVED


@click.group(
    cls=Commands,
    name="bilevel",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
    epilog="""\b
Examples:
  bilevel solve products                 solve a bundled problem
  bilevel init mine.toml                 write a file to start from
  bilevel solve mine.toml --format json  solve it, for a script
  bilevel solve --help                   one command's options

\b
Tab completion (for zsh, write zsh_source):
  eval "$(_BILEVEL_COMPLETE=bash_source bilevel)"
""",
)
@click.version_option(__version__, "-V", "--version", message="bilevel %(version)s")
def main() -> None:
    """Solve bilevel optimization problems, with every answer checked.

    A PROBLEM is a TOML or JSON file, either file of an MPS + AUX pair, a folder of them, - for
    standard input, or the name of a bundled problem.
    """


def program() -> None:
    """The whole process. At its end Python need not take every module apart, which is slow."""
    statuses: list[int] = []
    gc.set_threshold(COLLECT_AFTER)

    @atexit.register  # Registered first, so it runs last.
    def leave() -> None:
        for status in statuses:
            with suppress(OSError, AttributeError):  # Python deals with a stream that fails.
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)

    try:
        main(prog_name="bilevel")
    except SystemExit as end:
        if isinstance(end.code, int):
            statuses.append(end.code)
        raise
