"""RAUC, APFD, agreement and estimates, as pure functions."""
