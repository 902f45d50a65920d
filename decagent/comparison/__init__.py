"""Several methods on one problem: tuned alike, run, ranked and drawn."""
