# The histogram itself
name: identity
universe: 64
