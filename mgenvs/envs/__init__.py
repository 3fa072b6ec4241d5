"""The environments: thin adapters over a family's plant."""
