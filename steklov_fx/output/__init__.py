"""Save and load, export for ParaView, pictures."""
