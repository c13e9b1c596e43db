"""Case files: TOML becomes a problem and a method. Nothing here imports DOLFINx."""

from steklov_fx.casefile.case import Case, read_case

__all__ = ["Case", "read_case"]
