"""The measures of a release. Each is a class, which says what it needs."""
