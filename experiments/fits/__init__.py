"""The fits behind the library's constants, each on made-up data."""
