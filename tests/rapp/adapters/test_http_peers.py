"""A store in front of which stands a proxy, as with Mimir or Thanos: it wants credentials, and may answer in part."""

import pytest

from ddrf_rapp.adapters.http import HttpClient, HttpPeer
from tests.support.processes import until
from tests.support.smo import Smo

TOKEN, TENANT, KEY = "s3cret-token", "tenant-of-ran", "k3y-of-proxy"
SERIES = {"resultType": "vector", "result": [{"metric": {"du": "a"}, "value": [1_800_000_000, "30"]}]}


@pytest.fixture
def store(cleanup):
    server = Smo()
    cleanup(server.close)
    server.answer = lambda _: (200, {"status": "success", "data": SERIES})
    return server


def settings(store, more=""):
    site = 'period = 0.1\n[sites.lab]\nsource = "prometheus"\ncapacity = { rb = 100, cpu = 600 }\n'
    return f'{site}[prometheus]\nurl = "{store.url}"\nlabel = "du"\nrb_used = "du_prbs"\nue = 1\nmcs = 9\n{more}\n'


def pull(ddrf, write, text):
    return ddrf("pull", "lab", "--config", write("ddrf.toml", text), "--since", "1h")


@pytest.mark.parametrize(
    ("marks", "cause"),
    [({"warnings": ["store eu-1: no answer"]}, "store eu-1: no answer"), ({"isPartial": True}, "isPartial")],
)
def test_a_partial_answer_is_named_and_gives_no_load(store, ddrf, write, serve, marks, cause):
    store.answer = lambda _: (200, {"status": "success", "data": SERIES, **marks})
    pulled = pull(ddrf, write, settings(store))
    assert (pulled.status, pulled.out, "partial answer" in pulled.err, cause in pulled.err) == (1, "", True, True)
    rapp = serve(settings(store), ready=False)
    until(lambda: cause in rapp.http.get("/readyz").text)
    assert not rapp.metric("ddrf_reports_total")


def test_advice_on_a_query_leaves_an_answer_whole(store, ddrf, write):
    marks = {"warnings": ["PromQL info: metric might not be a counter"], "isPartial": False}
    store.answer = lambda _: (200, {"status": "success", "data": SERIES, **marks})
    assert ",a,30" in pull(ddrf, write, settings(store)).out


@pytest.mark.parametrize(
    "more",
    [
        f'bearer_token = "{TOKEN}"\nheaders = {{ X-Scope-OrgID = "{TENANT}", X-Key = "{KEY}" }}',
        'bearer_token_file = "token"\nheaders_file = "headers"\nheaders = { x-key = "overridden" }',
    ],
)
def test_headers_and_a_token_are_sent_and_never_shown(store, ddrf, write, more):
    write("token", f"{TOKEN}\n")
    write("headers", f"\ufeffX-Scope-OrgID: {TENANT}\r\n\r\nX-Key:{KEY}\r\n")
    store.answer = lambda request: (403, {"error": " ".join(request.headers.values())})
    said = pull(ddrf, write, settings(store, more)).err
    sent = {name.lower(): value for name, value in store.requests[0].headers.items()}
    assert (sent["authorization"], sent["x-scope-orgid"], sent["x-key"]) == (f"Bearer {TOKEN}", TENANT, KEY)
    assert "403" in said
    assert not [secret for secret in (TOKEN, TENANT, KEY) if secret in said]


def test_a_rotated_token_is_read_again(store, write):
    client = HttpClient(HttpPeer(url=store.url, bearer_token_file=write("token", "old")))
    store.answer = lambda request: (200 if request.headers["Authorization"] == "Bearer new" else 401, None)
    write("token", "new")
    assert client.request("GET", "/").status_code == 200


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (f'headers = {{ X-Key = "{KEY}\\nHost: other" }}', "one line of ASCII"),
        ('headers_file = "headers"', "line 1: should look like Name: value"),
        (f'bearer_token = "{KEY}"\nclient_id = "me"\nclient_secret = "x"', "not both"),
    ],
)
def test_a_header_that_cannot_be_sent_is_refused_unquoted(store, ddrf, write, more, cause):
    write("headers", KEY)
    result = ddrf("config", "check", write("ddrf.toml", settings(store, more)))
    assert result.refused(cause)
    assert KEY not in result.err
