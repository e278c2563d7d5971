"""GP and GP-ANN on GPyTorch. Importing a module of this package imports torch."""
