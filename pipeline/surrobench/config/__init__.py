"""Turn overrides and the files in conf/ into settings. What they call for, `workflows` plans.

1. `overrides` parses every `key=value` once, and refuses unknown keys.
2. `jobs` expands a sweep, and has `composer` (Hydra) compose the config of each job.
3. `labels` finds the settings of the models and optimizers that a job names, with their
   `declarations`.
4. `study` and `building` turn settings into a frozen `Study`, `Model` or `Optimizer`.
   `given_model` and `search` do so for the arguments of Python calls, which may be objects.

`display` shows a job's settings, and `user_modules` lets a `_target_` find the user's files.
"""
