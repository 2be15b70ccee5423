"""3GPP performance counters as reports: from XML files in a folder, or from an ICS job over Kafka."""
