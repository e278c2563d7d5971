"""Comparing the optimizers of a dataset, as Pitra, Bajer and Holeňa (2015) do."""
