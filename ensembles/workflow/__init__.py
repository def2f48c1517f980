"""What the commands do, start to finish. Private."""
