"""The steklov-fx command."""
