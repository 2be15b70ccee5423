"""What each MCS index carries, by 3GPP TS 38.214, tables 5.1.3.1-1 to -3. Higher indices mark retransmissions."""

# For each modulation order, the code rates (times 1024) by rising MCS.
_CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "qam64": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "qam256": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "qam64LowSE": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
BITS_PER_ELEMENT = {
    table: [order * rate / 1024 for order, rates in orders.items() for rate in rates]
    for table, orders in _CODE_RATES.items()
}
TABLES = dict(enumerate(_CODE_RATES, 1))  # by the number that PM counters give each


def nearest_index(index: int, table: str, in_table: str) -> int | None:
    """Translate an MCS index of `table` to the nearest in efficiency of `in_table`. None for a retransmission."""
    if index >= len(BITS_PER_ELEMENT[table]):
        return None
    efficiency = BITS_PER_ELEMENT[table][index]
    gaps = [abs(bits - efficiency) for bits in BITS_PER_ELEMENT[in_table]]
    return gaps.index(min(gaps))
