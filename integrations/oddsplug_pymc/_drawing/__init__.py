"""Running a graph from stored draws, in batches or draw by draw."""
