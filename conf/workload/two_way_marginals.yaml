# 2-way marginals of d bits, in time polynomial in d (Theorem 23)
name: two_way_marginals
d: 16
