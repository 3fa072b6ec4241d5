"""What the optimising controllers and the bounds share: device models, and kept solvers."""
