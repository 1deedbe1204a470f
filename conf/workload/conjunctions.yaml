# The paper's width-w marginals on d bits
name: conjunctions
d: 8
width: 2
