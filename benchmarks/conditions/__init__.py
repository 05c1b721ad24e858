"""What choosing each run's case and fidelity saves. See docs/auto-runs.md."""
