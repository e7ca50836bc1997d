"""Names for arrays, by shape: `n` rows, `p` coefficients, and the cells of a risk table."""

from jaxtyping import Array, Bool, Float, Int

Flag = Bool[Array, ""]
Count = Int[Array, ""]
Mask = Bool[Array, " n"]
Indices = Int[Array, " n"]
Scalar = Float[Array, ""]
Vector = Float[Array, " p"]
Free = Bool[Array, " p"]
"""The coefficients that a search may move."""
Matrix = Float[Array, "p p"]
Rows = Float[Array, " n"]
Columns = Float[Array, "p n"]
"""Covariates and the like, one to a row of the array: the layout that multiplies fastest."""
Column = Float[Array, " cells"]
Setting = float | Scalar
"""A tuning number. It is a pytree leaf, so changing it compiles nothing and `vmap` can vary it."""
