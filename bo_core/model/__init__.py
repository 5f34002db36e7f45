"""The model: output warps, the Gaussian process, and inference of its hyper-parameters θ.

Shapes use: n results, D parameters, m query points, S samples of θ, F fantasies, K outcomes.
"""
