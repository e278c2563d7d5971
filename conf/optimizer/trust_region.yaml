# CMA-ES with model=auto, which also takes trust-region steps to the model's optimum.
_target_: surrobench.optimizers.trust_region.TrustRegion
optimum_steps: true  # whether a generation may evaluate the model's optimum in place of samples
shaping: 0.3  # how far an accepted step moves C towards the model's inverse Hessian, from 0 to 1
restarts: ${restarts}
population_base: 8  # λ = 8 + ⌊6 ln d⌋
population_factor: 6
model: auto
