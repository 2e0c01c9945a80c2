"""γ_L: centres, ball sampling, gradient norms and the Weibull fit."""
