"""Find a peer through Service Management and Exposure (SME), which gives an address at its gateway."""

from functools import partial

from pydantic import Field

from ddrf_rapp.adapters.http.client import HttpClient, HttpError, json_of
from ddrf_rapp.adapters.http.settings import HttpPeer, SmoPeer

_PREFIX_SEGMENTS = 2  # SME puts /{apiName}/port-{port}-hash-{uuid} before each of the peer's own paths


class SmeSettings(HttpPeer):
    url: str = Field(description="The discovery endpoint, up to `allServiceAPIs`, as rApp Manager passes it.")
    app_id: str = Field(min_length=1, description="The id of this rApp instance, as rApp Manager passes it.")


def client_for(peer: SmoPeer, sme: SmeSettings | None, needed_path: str) -> HttpClient:
    """`needed_path` is one of the peer's own paths, which the gateway must offer."""
    if sme and peer.api_name:
        return HttpClient(peer, locate=partial(_discover, HttpClient(sme), sme, peer.api_name, needed_path))
    return HttpClient(peer)


def _discover(http: HttpClient, sme: SmeSettings, api_name: str, needed_path: str) -> str:
    query = {"api-invoker-id": f"api_invoker_id_{sme.app_id}", "api-name": api_name}
    try:
        answer = json_of(http.request("GET", "", params=query))
    except HttpError as error:
        if error.status != 404:
            raise
        raise HttpError(f'{error}. Create the rApp instance with "sme": {{"invokers": "ddrf-rapp"}}', 404) from error
    try:
        profile = answer["serviceAPIDescriptions"][0]["aefProfiles"][0]
        gateway = profile["interfaceDescriptions"][0]
        host = f"{gateway['ipv4Addr']}:{int(gateway['port'])}"
        uris = [str(resource["uri"]) for version in profile["versions"] for resource in version["resources"]]
    except (KeyError, IndexError, TypeError, ValueError):
        raise HttpError(f"SME at {sme.url} lists no API named {api_name} for this rApp") from None
    for uri in uris:
        *prefix, own = uri.split("/", _PREFIX_SEGMENTS + 1)
        if len(prefix) > _PREFIX_SEGMENTS and (not own or f"/{own}".startswith(needed_path)):
            return f"{sme.url.partition(':')[0]}://{host}{'/'.join(prefix)}"
    raise HttpError(f"SME's gateway has no route to {needed_path} of {api_name}; give the peer's url, and no api_name")
