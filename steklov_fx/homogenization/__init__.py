"""Periodic media: the cell, the strips, the layer and the reconstruction."""
