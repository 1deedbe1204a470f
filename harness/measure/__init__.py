"""The code that runs inside a cell. Editing it invalidates stored cells."""
