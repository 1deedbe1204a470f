"""The constants that `jlbench bench suite=fits` checks. None of them bears on privacy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The first share is its factor, times this power of the l1 noise that a whole budget leaves.
    first_gaussian: float = 1.12
    first_laplace: float = 1.5
    first_power: float = 0.4
    first_most: float = 0.55  # Past this, it takes the whole budget.
    scoring: float = 0.08  # of what the first stage leaves, and at most half of what it takes
    scoring_groups: float = 8
    # In the plan:
    face_worth: float = 0.5  # the part of a face's error that a table which holds it inherits
    wide_dependence: float = 0.3  # of a wider table, over the mean of its pairs'
    spread: float = 0.65  # A cell departs from independence by this power of its count.
    capture: float = 1.0  # A grouping keeps this power of its share of the columns' diversity.
    # In the prior:
    smooth: float = 1.0  # the weight of smooth departures, beside rough ones
    length: float = 0.3  # of a smooth departure, in quantiles
    learned: float = 2.0  # the weight of the departures seen in the column's other tables
    ridge: float = 0.15  # in predicting a pair from the other columns
    floor: float = 0.05  # of a cell, over its prior
