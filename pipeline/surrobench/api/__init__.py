"""The Python calls that take an estimator or a function of the user's."""
