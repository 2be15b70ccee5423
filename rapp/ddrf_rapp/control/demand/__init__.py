"""Stage 1: from reports to what each eNB is likely to want, and what that costs."""

from ddrf_rapp.control.demand.daily import DAY_FORMAT, LONGEST_STEP, DailyPattern, Day
from ddrf_rapp.control.demand.estimator import Estimator

__all__ = ["DAY_FORMAT", "LONGEST_STEP", "DailyPattern", "Day", "Estimator"]
