"""Reliable fronts under tolerances, judged by Monte Carlo on the functions themselves."""
