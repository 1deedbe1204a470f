"""Published error figures, and ours beside them."""
