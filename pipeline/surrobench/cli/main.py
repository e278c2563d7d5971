"""The entry point: parse the options, run the command, and turn any error into one line."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import surrobench
from surrobench.cli.commands import dispatch
from surrobench.cli.help import COMMANDS
from surrobench.errors import UserError

_EXIT_SYSTEM_ERROR = 1
_EXIT_BAD_INPUT = 2
# A shell reports a program that a signal ended as this number plus the signal's.
_EXIT_BY_SIGNAL = 128

# The imports create many objects and free few, so frequent garbage collections only waste time.
_ALLOCATIONS_PER_COLLECTION = 500_000
_INFO_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of this process, and return the exit code."""
    if arguments is None:
        arguments = sys.argv[1:]
        # These change the whole process, so they are not done for a caller from Python.
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        # At its exit, Python would search all objects for cycles once more, which takes a while.
        atexit.register(gc.freeze)
    try:
        if arguments and arguments[0] in ("--version", "-V"):
            print(f"surrobench {surrobench.__version__}")
        else:
            dispatch(_parse(arguments))
    except SystemExit as exit_request:  # argparse raises it after --help.
        if isinstance(exit_request.code, str):
            raise  # The user's own code has called `sys.exit` with a message.
        return int(exit_request.code or 0)
    except UserError as error:
        _print_error(" ".join(str(error).splitlines()))
        return _EXIT_BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python's last flush of stdout must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BY_SIGNAL + signal.SIGPIPE
    except OSError as error:
        _print_error(f"{error}; check free space and permissions, then repeat the command")
        return _EXIT_SYSTEM_ERROR
    except KeyboardInterrupt:
        _print_error("interrupted; the same command goes on from the finished work")
        return _EXIT_BY_SIGNAL + signal.SIGINT
    return 0


def _print_error(message: str) -> None:
    print(f"surrobench: error: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Report a bad option in one line, like any other bad input."""
        raise UserError(f"{message}; see `surrobench --help`")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    # Options may stand anywhere among the overrides, which argparse's subparsers do not allow.
    # So the command is found first, and then gets a parser of its own.
    arguments = ["export-tasks" if item == "export_tasks" else item for item in arguments]
    command = next((argument for argument in arguments if argument in COMMANDS), None)
    parser = _new_parser(command)
    _add_arguments(parser, command)
    return parser.parse_intermixed_args(_with_info_topic(arguments) or ["--help"])


def _with_info_topic(arguments: Sequence[str]) -> list[str]:
    """As in Hydra, `--info` needs no topic, and must then not take the next override for one."""
    completed = []
    for argument, following in zip(arguments, [*arguments[1:], None], strict=False):
        lacks_topic = argument in ("--info", "-i") and following not in _INFO_TOPICS
        completed.append(f"{argument}=all" if lacks_topic else argument)
    return completed


def _new_parser(command: str | None) -> argparse.ArgumentParser:
    """Return a parser whose help is about one command, or lists them all."""
    if command:
        usage = f"{command} {COMMANDS[command].usage}"
        description = COMMANDS[command].summary
        epilog = COMMANDS[command].details
    else:
        usage = "COMMAND [options] [key=value ...] | --version"
        listed = "\n".join(f"  {name:<14}{text.summary}" for name, text in COMMANDS.items())
        description = f"Which surrogate ranks a CMA-ES population best?\n\ncommands:\n{listed}"
        epilog = "Start with `surrobench run study=smoke`. Each command has its own --help."
    return _Parser(
        prog="surrobench",
        usage=f"surrobench {usage}",
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _add_arguments(parser: argparse.ArgumentParser, command: str | None) -> None:
    add = parser.add_argument
    add("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    add("arguments", nargs="*", default=[], help=argparse.SUPPRESS)
    # These are read for every command, also for those that lack the options.
    parser.set_defaults(cfg=None, info=None, days=None)
    if command == "init":
        return
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="your own configs")
    if command in ("import", "list", "export-tasks", "verify"):
        return
    add("-m", "--multirun", action="store_true", help="sweep over key=a,b,c")
    add("--params", type=Path, metavar="FILE", help="overrides in DVC's params.yaml")
    add("-c", "--cfg", choices=("job", "hydra", "all"), help="only show the settings")
    # Hydra's users may add this to --cfg, which always resolves interpolations here.
    add("--resolve", action="store_true", help=argparse.SUPPRESS)
    add("-i", "--info", choices=_INFO_TOPICS, metavar="WHAT", help="only show Hydra's information")
    add("--days", type=float, metavar="N", help=argparse.SUPPRESS)
