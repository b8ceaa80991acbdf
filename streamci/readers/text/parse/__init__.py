"""Lines to blocks of cells, by a description that is already settled."""
