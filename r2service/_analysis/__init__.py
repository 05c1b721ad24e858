"""What results say without a model: convergence, failures, knees, and the gain over the baseline."""
