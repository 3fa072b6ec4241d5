"""Pictures of arrays and tables. All but `content` load matplotlib."""
