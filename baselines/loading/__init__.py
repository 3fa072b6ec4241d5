"""From a name or a file to a policy, and from a policy back to where it came from."""
