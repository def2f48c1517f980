"""What is kept of a path as it runs, as rules that any engine can follow. Private."""
