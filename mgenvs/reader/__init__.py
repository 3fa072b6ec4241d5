"""Time series from CSV and xlsx files, as people export them."""
