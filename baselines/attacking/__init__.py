"""Finding the attacker that hurts a policy most."""
