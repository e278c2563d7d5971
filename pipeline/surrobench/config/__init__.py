"""Turn overrides and the files in conf/ into settings. What they call for, `workflows` plans.

1. `overrides` parses every `key=value` once, and refuses unknown keys.
2. `jobs` expands a sweep, and has `composer` (Hydra) compose the config of each job.
3. `labels` finds the settings of the models and optimizers that a job names.
4. `study` and `building` turn settings into a frozen `Study`, `Model` or `Optimizer`. `objects`
   does so for a model that is given as a Python object, and `search` for `minimize`.

`display` shows a job's settings, and `user_modules` lets a `_target_` find the user's files.
"""
