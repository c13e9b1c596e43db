"""The `steklov-fx` command: arguments, tables and progress."""

from steklov_fx.cli.app import main

__all__ = ["main"]
