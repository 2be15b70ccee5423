"""General problems for tests and benchmarks."""

from ddrf_policies import Problem, Tenant


def problem(capacity, demands, dependencies=("proportional",), weights=None, minimums=None):
    """Resources are a, b, c, ..., and tenants t0, t1, ..."""
    names = "abcdefg"[: len(capacity)]
    tenants = [
        Tenant(
            f"t{i}",
            dict(zip(names, demand, strict=True)),
            dependencies,
            weights[i] if weights else 1,
            dict(zip(names, minimums[i], strict=True)) if minimums else {},
        )
        for i, demand in enumerate(demands)
    ]
    return Problem(dict(zip(names, capacity, strict=True)), tenants)


def slices(capacity, demands, alphas):
    """Of the three-slice kind: PRBs, CPU clock and fronthaul."""
    tenants = [
        Tenant(f"t{i}", dict(zip("abc", demand, strict=True)), ["x(a) == x(c)", f"{alpha} * x(a) <= x(b)**2"])
        for i, (demand, alpha) in enumerate(zip(demands, alphas, strict=True))
    ]
    return Problem(dict(zip("abc", capacity, strict=True)), tenants)


THREE_SLICES = slices(
    (106, 3.5, 1000), [(60, 2.054, 1209.6), (45, 2.22, 453.6), (30, 1.097, 151.2)], (0.9992, 0.9921, 0.9733)
)


def amounts(table):
    return [amount for row in table.values() for amount in row.values()]
