# Your vector of counts, coarsened if you ask
name: histogram
path: null
bins: null
row_labels: null
encoding: null
delimiter: null
decimal: null
sheet: null
header: null
