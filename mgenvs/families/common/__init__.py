"""The parts of a plant that several families are built from."""
