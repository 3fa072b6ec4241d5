"""From a result to an entry: submitting it, verifying it, and the record of that."""
