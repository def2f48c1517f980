"""Turn symbolic updates into vector machine code. Private."""
