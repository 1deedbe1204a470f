# Fresh samples from a population of known covariance
name: population
rank: 4
