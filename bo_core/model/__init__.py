"""The model: output warps, the Gaussian process, and inference of its hyper-parameters θ.

From the bottom up: `features` turn search codes into a `kernel`'s inputs, `theta` names its
hyper-parameters, and `likelihood` scores them for `map_fit`, `mcmc` and `warp`. A `gp` is one
outcome under samples of θ, and a `posterior` all outcomes. `transfer` adds to a kernel what the
`sources` expect. `fitting` runs the whole.

Sizes:
    n  results             D  parameters          E  features
    m  query points        S  samples of θ        F  fantasies
    K  outcomes            B  sets, of q points   p  points to condition on

Symbols:
    X, y   the results' settings (n, D), and their warped outcomes (n,)
    k      the kernel, with length-scales ℓ; r is a distance in length-scales
    C      the covariance of y: k(X, X) + the noise's + the trend's
    L      a lower Cholesky factor, L·Lᵀ = C
    W      its inverse, L⁻¹
    V(x)   the projection k(x, X)·Wᵀ
    z      standard normals, or residuals that W has made standard
"""

import warnings

# GPyTorch's linear_operator uses it as it loads, which no user can do anything about.
warnings.filterwarnings("ignore", r"`torch\.jit\.script` is deprecated")
