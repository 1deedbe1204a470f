# All intervals of an ordered universe
name: ranges
universe: 64
