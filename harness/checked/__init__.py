"""Settings that are checked as they are made, for every floor above."""
