"""How good a front each solver finds in a given number of evaluations, ours beside pymoo and Optuna."""
