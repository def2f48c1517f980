"""What follows from the equations without simulation. Private."""
