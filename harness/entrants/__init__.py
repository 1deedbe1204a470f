"""What a run measures: a built-in mechanism, a user's class, a script, or synthetic files."""
