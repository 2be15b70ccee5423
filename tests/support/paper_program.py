"""The paper's program for a site, written apart from the product: as the paper does it, and as one sparse LP."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def arrays(site):
    """Demands (rb, cpu, ue), capacities, and the columns of each eNB's dependency."""
    rb, ue, idle, per_rb, per_ue = np.array([(e.rb, e.ue, *e.cost) for e in site.enbs]).T
    demand = np.column_stack((rb, idle + per_rb * rb + per_ue * ue, ue))
    return demand, np.array(site.capacity, dtype=float), idle, np.column_stack((-per_rb, np.ones(len(rb)), -per_ue))


def fairness_parameters(demand, capacity):
    """Algorithms 1 and 2 where one group holds all resources: each tenant's activity, dominant share and resource."""
    count = len(demand)
    ordered = np.sort(demand, axis=0)
    levels = (capacity - ordered.cumsum(axis=0) + ordered) / np.arange(count, 0, -1)[:, None]
    found = levels <= ordered
    cutoffs = np.where(found.any(axis=0), levels[found.argmax(axis=0), np.arange(len(capacity))], ordered[-1])
    active, shares = demand > cutoffs, demand / capacity
    is_active = active.any(axis=1)
    star = np.where(active | ~is_active[:, None], shares, -1).argmax(axis=1)
    return is_active.astype(float), shares[np.arange(count), star], star


def pairwise_cvxpy(site):
    """The objective of constraints (1) to (5) as the paper prints them, or None if infeasible."""
    demand, capacity, idle, dependency = arrays(site)
    y, mu, star = fairness_parameters(demand, capacity)
    x = cp.Variable(demand.shape)
    x_hat = x[np.arange(len(y)), star]
    i, k = np.triu_indices(len(y), 1)
    delta = np.maximum(mu[i], mu[k]) * (1 - y[i] * y[k])
    gap = cp.multiply(mu[i], x_hat[i]) - cp.multiply(mu[k], x_hat[k])
    constraints = [
        cp.sum(cp.multiply(demand, x), axis=0) <= capacity,
        cp.sum(cp.multiply(dependency * demand, x), axis=1) == idle,
        gap <= delta,
        gap >= -delta,
        x >= np.repeat((1 - y)[:, None], 3, axis=1),  # on all resources, as the paper's text has it
        x <= 1,
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), constraints)
    problem.solve()
    return problem.value if problem.status == cp.OPTIMAL else None


def sparse_highs(site):
    """The same objective, with one variable for the common level."""
    demand, capacity, idle, dependency = arrays(site)
    y, mu, star = fairness_parameters(demand, capacity)
    count, active = len(y), np.flatnonzero(y)
    cells, fair = np.arange(3 * count), count + np.arange(len(active))
    values = np.concatenate(((dependency * demand).ravel(), mu[active], -np.ones(len(active))))
    rows = np.concatenate((cells // 3, fair, fair))
    columns = np.concatenate((cells, 3 * active + star[active], np.full(len(active), 3 * count)))
    result = linprog(
        np.append(-np.ones(3 * count), 0),
        A_ub=sparse.coo_array((demand.ravel(), (cells % 3, cells)), shape=(3, 3 * count + 1)),
        b_ub=capacity,
        A_eq=sparse.coo_array((values, (rows, columns)), shape=(count + len(active), 3 * count + 1)),
        b_eq=np.append(idle, np.zeros(len(active))),
        bounds=np.column_stack((np.append((1 - y).repeat(3), 0), np.append(np.ones(3 * count), np.inf))),
        method="highs",
    )
    return -result.fun if result.status == 0 else None
