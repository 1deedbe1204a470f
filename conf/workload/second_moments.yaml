# The second moments of rows in the unit ball (Lemma 22)
name: second_moments
d: 8
clip: false
