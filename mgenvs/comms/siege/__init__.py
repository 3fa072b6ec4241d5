"""An attacker that aims: its seat and referee, its lies, and the scripts that can take the seat."""
