"""The `firedamp` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from plant.errors import FiredampError

# Each is a module of dispatch.commands, imported only when called so that no command waits for another's libraries.
_COMMANDS = {
    "check": "validate a site file, and say what its sensors can and cannot see",
}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="firedamp", description="Watches a mine's methane pipes.")
    parser.add_argument("--version", action="version", version=f"firedamp {version('firedamp')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in _COMMANDS.items():
            subparser = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = import_module(f"dispatch.commands.{name}")
                module.configure(subparser)
                subparser.set_defaults(run=module.run)
        args = parser.parse_args(words)
        return int(args.run(args) or 0)
    except FiredampError as error:
        print(f"firedamp: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return _INTERRUPTED
