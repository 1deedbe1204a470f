# Your table, or with no path the bundled RAND Health Insurance Experiment
name: table
path: null
domain: null
columns: null
bound: null
encoding: null
delimiter: null
decimal: null
sheet: null
header: null
