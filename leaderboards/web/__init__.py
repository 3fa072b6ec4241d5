"""The standings, and the pages that show them."""
