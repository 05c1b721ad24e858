"""What the user asks for, and the mapping between the user's values and the optimizers'."""
