"""The paper's table II: fronthaul grows with PRBs, and a latency bound ties PRBs to the square of the CPU clock."""

from ddrf_policies import POLICIES, Problem, Tenant, solve

slices = {"s1": (60, 2.054, 1209.6, 0.9992), "s2": (45, 2.22, 453.6, 0.9921), "s3": (30, 1.097, 151.2, 0.9733)}
tenants = [
    Tenant(name, {"prb": prb, "ghz": ghz, "fh": fh}, ["x(prb) == x(fh)", f"{alpha} * x(prb) <= x(ghz)**2"])
    for name, (prb, ghz, fh, alpha) in slices.items()
]
for policy in POLICIES:
    result = solve(Problem({"prb": 106, "ghz": 3.5, "fh": 1000}, tenants), policy)
    amounts = [[round(amount, 2) for amount in row.values()] for row in result.allocation.values()]
    print(f"{policy:12} waste {result.waste:6.2%}  idle {result.idle:6.2%}  {amounts}")
