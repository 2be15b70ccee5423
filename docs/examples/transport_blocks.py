"""Midhaul bandwidth follows the transport block size, which is piecewise affine in the number of PRBs.

The slopes are illustrative: each cell's rate bends at 20 PRBs, and stops at its scheduler's cap.
"""

from ddrf_policies import Problem, Tenant, solve


def cell(name: str, prb: int, mbps_per_prb: float, cap: float) -> Tenant:
    pieces = [(0.0, 0.9 * mbps_per_prb), (-2 * mbps_per_prb, mbps_per_prb)]
    rate = min(max(start + slope * prb for start, slope in pieces), cap)
    text = ", ".join(f"{start} + {slope} * prb" for start, slope in pieces)
    return Tenant(name, {"prb": prb, "mbps": rate}, [f"mbps == min(max({text}), {cap})"])


problem = Problem(
    {"prb": 150, "mbps": 70}, [cell("near", 90, 0.75, 60), cell("far", 100, 0.3, 60), cell("iot", 8, 0.2, 60)]
)
for policy in ("ddrf", "mmf"):
    result = solve(problem, policy)
    print(f"{policy}: {result.status}, waste {result.waste:.1%}")
    for name, amounts in result.allocation.items():
        print(f"  {name:5} {amounts['prb']:6.1f} PRB {amounts['mbps']:5.1f} Mbit/s")
