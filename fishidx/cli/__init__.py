"""The command line: options, exit statuses and the terminal. No analysis."""

from fishidx.cli.subcommands import main

__all__ = ["main"]
