"""The tasks' files, their catalogue and suites, and `mgenvs new` and `mgenvs check`."""
