"""The estimating function `S = Jᵀr`: its value, its Jacobian, the influence and the sandwich."""
