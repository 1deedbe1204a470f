# The covariance of rows in the unit ball (Theorem 3)
name: covariance
d: 8
clip: false
