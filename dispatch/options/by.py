"""Who runs a command that changes something, for the audit log."""

import argparse
import getpass

from plant.errors import InputError


def add_by_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--by", metavar="NAME", help="who is responsible, for the audit log (default: your login name)")


def who(args: argparse.Namespace) -> str:
    try:
        return str(getpass.getuser() if args.by is None else args.by)
    except (KeyError, OSError):  # a container's user may have no name
        raise InputError("this login has no name; say who is responsible with --by") from None
