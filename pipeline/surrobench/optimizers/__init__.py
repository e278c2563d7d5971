"""Optimizers: one CMA-ES loop, and the evolution controls that plug into it.

An evolution control decides which points of a population are truly evaluated, and what CMA-ES is
told about the others. Each has one file:

    plain.py      CMA-ES without a surrogate
    dts.py        DTS-CMA-ES (Koza et al. 2021)
    s_cmaes.py    S-CMA-ES (Pitra et al. 2015)
    sacm.py       s*ACM-ES-k (Loshchilov et al. 2012, 2013)
    lq.py         lq-CMA-ES (Hansen 2019)
    ordinal.py    validated ordinal regression (Ingimundardottir and Runarsson 2011)
    auto.py       DTS-CMA-ES with trust-region steps to the model's optimum

To add one, copy plain.py and write its `rank` method. If it uses a surrogate, let `__init__` store
`model`, as dts.py does. Copy a file in conf/optimizer/ and set its `_target_`; keys that you add
become arguments of the class. The tests of every optimizer then include it, and `make docs` adds it
to the reference.

What the controls work with:

    generation.py      the EvolutionControl protocol, one generation, and the archive
    predictions.py     from a surrogate's predictions to the values that CMA-ES is told
    warping.py         values of an extreme scale, as a model is given them
    fit_log.py         the count of fits, and of those that failed
    model_optimum.py   the minimum of a surrogate

The loop that calls them:

    search.py       restart, sample, let the control rank, update
    definition.py   the settings of an optimizer, and where it starts
    cmaes.py        the wrapper around pycma
    restarts.py     IPOP and BIPOP
    box.py          the transformation that handles bounds
"""
