"""The layout on disk, and which blocks are done. Private."""
