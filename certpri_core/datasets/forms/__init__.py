"""One module a data form. `registry` says how each is found."""
