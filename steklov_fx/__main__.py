"""`python -m steklov_fx` is the `steklov-fx` command."""

from steklov_fx.cli import main

main()
