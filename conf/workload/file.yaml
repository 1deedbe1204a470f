# Your matrix: CSV, TSV, xlsx, Parquet, .npy or sparse .npz
name: file
path: null
transpose: false
row_labels: null
encoding: null
delimiter: null
decimal: null
sheet: null
header: null
