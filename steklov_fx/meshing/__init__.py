"""All of Gmsh: shapes and files become plain arrays."""
