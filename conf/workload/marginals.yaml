# Every cell of every width-w table over categorical columns
name: marginals
width: 2
sizes: [4, 3, 3, 2]  # a table's own domain takes its place
