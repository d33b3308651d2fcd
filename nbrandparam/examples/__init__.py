"""The case studies of Browning et al. (2022) as ready problems, and their real data."""

from nbrandparam.examples.case_studies import allee, linear_two_pool, logistic, nonlinear_two_pool
from nbrandparam.examples.real_data import spheroids

__all__ = ["allee", "linear_two_pool", "logistic", "nonlinear_two_pool", "spheroids"]
