"""What results say without a model: convergence, failures, throughput, and the gain over the baseline."""
