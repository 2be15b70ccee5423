def test_only_actions_and_only_decisions_cannot_both_be_asked_for(ddrf, monkeypatch):
    monkeypatch.setattr("ddrf_rapp.cli.client.ServiceClient.get", lambda *_, **__: {"entries": [], "next": None})
    assert ddrf("history", "lab", "--actions", "--kind", "decision").refused("--actions", "--kind decision")
    for flags in (["--kind", "decision"], ["--actions", "--kind", "action"], ["--actions", "--kind", "pin"]):
        assert ddrf("history", "lab", *flags).status == 0
