"""Faster ways to take Algorithm 1's sampled gradients. No prediction comes from them."""
