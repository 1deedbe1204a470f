# All prefixes of an ordered universe
name: prefix
universe: 64
