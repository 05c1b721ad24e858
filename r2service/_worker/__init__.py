"""The worker loop behind `Session.optimize` and `r2service run`: asks, evaluates, renews and tells."""
