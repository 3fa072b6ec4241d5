"""What `train` is made of. All but `settings` and `curve` need the `train` extra."""
