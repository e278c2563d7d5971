"""Minimize a user's expensive function, evaluating only the points that the optimizer asks for.

The ways in:

    minimize.py          `minimize`, the loop that calls the function
    ask_tell.py          `AskTell`, for users who evaluate the points themselves
    scipy_method.py      `minimize` as a method of `scipy.optimize.minimize`
    optuna_sampler.py    `OptunaSampler`

What they share:

    point_record.py      the record in which every point is asked, told or given up
    settings.py          the optimizer, the start and the seed
    driver.py            one running search, which follows the record
    resumable.py         the budget, the result, and resuming from a stored record
    checkpoint.py        the record as a file
    migration.py         the pickles and checkpoints of earlier releases
"""
