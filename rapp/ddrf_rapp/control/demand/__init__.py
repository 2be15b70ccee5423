"""Stage 1: from reports to what each eNB is likely to want, and what that costs."""

from ddrf_rapp.control.demand.estimator import Estimator

__all__ = ["Estimator"]
