"""The drivers that choose meshes: the hp plan, and the loop that marks and refines."""
