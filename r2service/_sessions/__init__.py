"""The one home of the ask/tell rules: ids, budget, leases, retries, repeats, the front."""
