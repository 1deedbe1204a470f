"""Readers for users' files. None unpickles, and none guesses silently."""
