"""Which replica owns a site. Each works it out alone, so there is no coordinator."""

from hashlib import blake2b


def owner(site: str, replicas: int) -> int:
    """Rendezvous hashing: a new replica takes its part from the others, and no other site moves.

    Releases must agree on this, or a rolling update would give a site two owners.
    """
    return max(range(replicas), key=lambda replica: blake2b(f"{replica}/{site}".encode(), digest_size=8).digest())
