"""From stored trials to statistics."""
