# Uniform on s = 1, 2, 4, ... random elements; the worst is reported (Theorem 24)
name: hard
ratio: 2
max_support: null
