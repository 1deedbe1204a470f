"""The values that flow through a mechanism: a domain, tables, and a release."""
