"""The experimental section that the paper lacks: one experiment for each claim."""
