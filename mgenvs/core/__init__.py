"""What everything stands on: compiling, randomness, feature tables, schemas and files."""
