"""Cut the work into blocks and run them. Private."""
