"""The `pyscore` command."""

from pyscore.cli.app import main

__all__ = ["main"]
