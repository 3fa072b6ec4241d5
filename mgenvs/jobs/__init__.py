"""Long work: shared among processes or a cluster, with a progress bar."""
