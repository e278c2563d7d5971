"""Optimizers: one CMA-ES loop, and the evolution controls that plug into it.

An evolution control decides which points of a population are truly evaluated, and what CMA-ES is
told about the others. Each has one file:

    plain.py          CMA-ES without a surrogate
    dts.py            DTS-CMA-ES (Koza et al. 2021)
    s_cmaes.py        S-CMA-ES (Pitra et al. 2015)
    sacm.py           s*ACM-ES-k (Loshchilov et al. 2012, 2013)
    lq.py             lq-CMA-ES (Hansen 2019)
    ordinal.py        validated ordinal regression (Ingimundardottir and Runarsson 2011)
    trust_region.py   DTS-CMA-ES with trust-region steps to the model's optimum
    until_sure.py     the same, evaluating until the model is sure (`optimizer=auto`)

docs/how-to/own-control.md shows how to write one. What the controls work with:

    generation.py           `Generation`, the public part, and the EvolutionControl protocol
    running_generation.py   its implementation, with the private part
    archive.py              the evaluated points
    predictions.py          from a surrogate's predictions to the values that CMA-ES is told
    warping.py              values of an extreme scale, as a model is given them
    fit_log.py              the count of fits, and of those that failed
    model_optimum.py        the minimum of a surrogate

The loop that calls them:

    search.py       restart, sample, let the control rank, update
    control.py      check what a control does, and complete what it returns
    definition.py   the settings of an optimizer, and where it starts
    cmaes.py        the wrapper around pycma
    restarts.py     IPOP and BIPOP
    box.py          the transformation that handles bounds
    lattice.py      discrete variables
"""
