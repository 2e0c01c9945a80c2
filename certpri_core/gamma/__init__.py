"""The paper's score γ_L: centres, sampling in the ball, gradient norms and the Weibull fit."""
