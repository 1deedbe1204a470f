# Independent rows with Zipf's law
name: zipf
exponent: 1.0
