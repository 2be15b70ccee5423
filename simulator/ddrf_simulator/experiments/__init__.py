"""The paper's evaluation (its section VI), run on the product's own code."""

from ddrf_simulator.experiments.evaluation import plan_trials, write_evaluation
from ddrf_simulator.experiments.trials import Results, run_trial

__all__ = ["Results", "plan_trials", "run_trial", "write_evaluation"]
