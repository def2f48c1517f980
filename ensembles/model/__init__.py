"""The equations as symbols. Private."""
