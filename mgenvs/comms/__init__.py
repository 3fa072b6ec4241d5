"""The channel between agents: who can talk, what is lost, and what an attacker does."""
