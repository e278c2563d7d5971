# All five dimensions of Koza et al. (2021), sized for two cores.
dimensions: [2, 3, 5, 10, 20]
instances: [11, 12, 13, 14, 15]
max_instances: {10: 2, 20: 1}
generations_per_run: 10
weights: cell
