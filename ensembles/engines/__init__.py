"""Move paths through time. Private."""
