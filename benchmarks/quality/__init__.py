"""How good a front each solver finds in so many evaluations, ours beside pymoo, Optuna and BoTorch."""
