"""The one table of what columns and counters are called. Case, spaces, punctuation and a (unit) do not count."""

import re

# Plain spellings of our own names. They are tried for every column before any vendor's name is.
PLAIN = {
    "enb": ("enbid", "id", "cell", "cellid", "cellname"),
    "rb": ("rbs", "prb", "prbs"),
    "ue": ("ues", "users"),
    "ue_id": ("rnti", "crnti", "uernti", "imsi", "supi", "ueindex", "userid", "ranuengapid", "amfuengapid"),
    "time": ("timestamp", "datetime"),
    "rb_dl": ("dlrb", "prbdl", "dlprb"),
    "rb_ul": ("ulrb", "prbul", "ulprb"),
    "mcs_dl": ("dlmcs",),
    "mcs_ul": ("ulmcs",),
    "cpu": ("cpuusage", "cpupercent", "cpupct"),
}

PRB_COUNTERS = (
    "RRU.PrbUsedDl",
    *("L.ChMeas.PRB.DL.Used.Avg", "N.PRB.DL.Used.Avg", "Average Number of Used PDSCH PRBs"),  # Huawei
    *("下行Physical Resource Block被使用的平均个数", "1526726740"),  # the same in Chinese, and by its number
)
PERCENT_OF_PRBS = (
    *("RRU.PrbTotDl", "PRB usage DL", "DL PRB usage", "PRB utilization DL", "PRB util DL", "DL PRB util"),
    *("PRB utilization", "PRB utilisation", "PRB usage", "DL PRB utilisation", "LTE_PrbUtil_DL_pct"),
    *("E-UTRAN Avg PRB usage per TTI DL", "Avg PRB usage per TTI DL", "Perc DL PRB Util", "LTE_5276b"),  # Nokia
    *("DL PRB Utilization", "DL_PRB_UTIL", "Downlink PRB Utilization"),  # Ericsson
    *("DL Resource Block Utilizing Rate", "Resource Block Utilizing Rate Downlink", "DL PRB Usage Rate"),  # Huawei
    *("DL PRB Utilization Rate", "Downlink PRB Utilization Rate", "下行PRB平均利用率", "下行PRB利用率"),  # ZTE
)

# For each of our names, the headers that stand for it, the best first.
VENDORS = {
    "time": (
        *(
            "Period start time",
            "Start Time",
            "Begin Time",
            "Result Time",
            "Collect Time",
            "DATETIME_ID",
            "Date and time",
        ),
        *("开始时间", "时间"),
    ),
    "date": ("DATE_ID", "Day", "日期"),
    "hour": ("HOUR_ID",),
    "minute": ("MIN_ID",),
    "enb": (
        *("LNCEL name", "NRCEL name", "LNCEL", "LNCEL ID"),  # Nokia
        *("EUtranCellFDD", "EUtranCellTDD", "EUtranCell", "EUtranCell Id", "NRCellDU", "MOID"),  # Ericsson
        *("LocalCell Id", "Object Name", "小区"),  # Huawei
        *(
            "E-UTRAN FDD Cell Name",
            "E-UTRAN TDD Cell Name",
            "E-UTRAN Cell Name",
            "E-UTRAN FDD Cell ID",
            "小区名称",
        ),  # ZTE
        *("ECI", "ECGI", "NCI", "NR Cell Id", "NR Cell Identity", "DN"),
    ),
    "rb": (
        *PRB_COUNTERS,
        *PERCENT_OF_PRBS,
        "DL PRB",
        "DL PRBs",
        "PRB DL",
        "RB DL",
        "DL PRB used",
        "PRB used DL",
        "PRBs used",
    ),
    "prbs": ("RRU.PrbAvailDl", "L.ChMeas.PRB.DL.Avail", "N.PRB.DL.Avail.Avg", "DL available PRBs"),
    "ue": (
        *("RRC.ConnMean", "Avg RRC connected users", "Average RRC connected users", "RRC connected users"),
        *("Avg RRC users", "RRC users", "Connected users", "Avg connected users", "Connected UEs", "LTE_Avg_RRC_CU"),
        *("Avg RRC conn UE", "RRC Connected UEs Avg"),  # Nokia
        *("Avg RRC conn users", "Average number of RRC connected users"),  # Ericsson
        *("L.Traffic.User.Avg", "N.User.RRCConn.Avg", "Average User Number", "Avg users", "Average users"),  # Huawei
        *("Ave RRC Connected Ue", "Mean Number of RRC Connection User", "Average RRC Connection Number"),  # ZTE
        "小区内的平均用户数",
        *("RRC连接平均数", "DRB.MeanActiveUeDl", "Avg act UEs DL", "Mean UE DL", "Active users", "nof_ue"),
    ),
    "mcs": ("DL MCS", "MCS DL", "Average MCS", "Avg MCS", "Average DL MCS", "Avg DL MCS", "PDSCH MCS"),
    "cqi": ("Average CQI", "Avg CQI", "CQI Avg", "Mean CQI", "DL CQI", "Average DL CQI", "Avg DL CQI", "平均CQI"),
    # Ericsson's raw counters are sums, and each has another that counts what was summed over.
    "rb_sum": ("pmPrbUsedDlDtch",),
    "rb_count": ("pmPrbAvailDl",),
    "ue_sum": ("pmRrcConnLevSum",),
    "ue_count": ("pmRrcConnLevSamp",),
    # A table with a row for each counter.
    "counter": (
        "KPI",
        "KPI name",
        "Counter name",
        "Metric",
        "Metric name",
        "Indicator",
        "Measurement",
        "Variable",
        "Name",
    ),
    "value": ("KPI value", "Counter value", "Metric value"),
}

# What else tells cells apart, from the widest to the narrowest.
PLACES = (
    *("Site", "Site name", "Site ID", "Node", "Node name", "Node ID", "NE name", "NE ID", "Network element", "DU ID"),
    *("MRBTS name", "MRBTS", "LNBTS name", "LNBTS", "NRBTS name", "ERBS", "ERBS Id", "MeContext", "BTS ID", "BTS name"),
    *("eNodeB Name", "eNodeB Function Name", "eNodeB ID", "eNodeB", "eNB name", "gNodeB Name", "gNodeB ID", "gNB ID"),
    *("Managed Element", "ManagedElement ID", "ENBFunction Name", "Sector", "Sector ID", "Carrier", "Band", "Layer"),
)

# A header of RBs that has one of these words gives a part of the cell, whether or not it says so with a percent sign.
AS_A_RATE = re.compile(
    r"utili[sz]ation|(?<![a-z])(util|rate|ratio|percent(age)?|perc|pct)(?![a-z])|利用率|占用率", re.I
)

_FLOWS = r"bps|bit|byte|[kmg]b\b|thr(ou|p)|thp|volume|power|dbm?\b|delay|latency|\bms\b"
# What shows that a header is of something else, whatever its other words.
OTHER_MEASURES = {
    "rb": re.compile(rf"{_FLOWS}|cpu|memory|avail", re.I),
    "ue": re.compile(rf"{_FLOWS}|rate|ratio|%|succ|fail|drop|attempt|(?<![a-z])id(?![a-z])", re.I),
    "mcs": re.compile(_FLOWS, re.I),
}

# Parts of a header that make it a likely one, for a message. The weightiest come first.
HINTS = {
    "time": ("time", "date", "period", "hour"),
    "enb": ("cell", "object", "enb", "site", "name", "node"),
    "rb": ("prb", "resourceblock", "rb", "util", "load", "usage"),
    "ue": ("connected", "user", "rrc", "ue", "phone", "attached"),
    "mcs": ("mcs", "cqi", "modulation"),
    "cpu": ("cpu", "processor", "core", "load"),
}
