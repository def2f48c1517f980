"""Who persists in the long run, from the invasion rates of the boundary communities."""
