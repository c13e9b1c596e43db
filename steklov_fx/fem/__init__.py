"""Distributed meshes, spaces, assembly and finite element fields."""
