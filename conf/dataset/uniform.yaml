# Independent uniform rows
name: uniform
