"""The topic tree."""

ROOT = "ddrf/v1"


def enb_topic(site: str, enb: str, kind: str) -> str:
    return f"{ROOT}/{site}/enb/{enb}/{kind}"


def capacity_topic(site: str) -> str:
    return f"{ROOT}/{site}/capacity"


def probe_topic(site: str) -> str:
    return f"{ROOT}/{site}/probe"


def split_topic(topic: str) -> tuple[str, str, str] | None:
    """The site, the eNB (empty for `capacity`) and the kind of message."""
    match topic.split("/"):
        case ["ddrf", "v1", site, "enb", enb, "report" | "budget" | "status" as kind]:
            return site, enb, kind
        case ["ddrf", "v1", site, "capacity"]:
            return site, "", "capacity"
    return None
