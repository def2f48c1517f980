"""Long statistical checks against independent answers. `make validate` runs them."""
