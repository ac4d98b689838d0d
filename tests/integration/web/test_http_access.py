import signal
import subprocess

import httpx
import pytest

from galecast.web.access import MAX_BODY, is_loopback
from tests.serving import bearer, new_token, output_of, serve
from tests.stores import command, environment, galecast, select

READS = ("/", "/static/main.js", "/openapi.json", "/metrics", "/api/v1/farms", "/page/overview")
WRITES = ("/api/v1/measurements", "/api/v1/weather", "/api/v1/runs")


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.8.8", "::1", "[::1]", "LOCALHOST"])
def test_loopback_is_recognised(host):
    assert is_loopback(host)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_nothing_else_counts_as_loopback(host):
    assert not is_loopback(host)


def test_on_loopback_reading_is_free_and_writing_is_not(services):
    reader, writer = (new_token(services, scope) for scope in ("read", "write"))
    with serve(services) as client:
        assert {client.get(path).status_code for path in READS} == {200}
        for path in WRITES:
            assert client.post(path, json=[]).status_code == 401
            assert client.post(path, json=[], headers=bearer("guess")).status_code == 401
            assert client.post(path, json=[], auth=("", writer)).status_code == 401
            assert client.post(path, json=[], headers=bearer(reader)).status_code == 403
            assert client.post(path, json=[], headers=bearer(writer)).status_code == 422


@pytest.mark.parametrize(
    "headers",
    [{"Host": "desk.example"}, {"Host": "127.0.0.1.example:80"}, {"X-Forwarded-For": "192.0.2.1"}],
)
def test_a_foreign_name_or_a_proxy_needs_a_token_on_loopback_too(serving, client, headers):
    assert client.get("/api/v1/farms", headers=headers).status_code == 401
    allowed = headers | bearer(new_token(serving, "read"))
    assert client.get("/api/v1/farms", headers=allowed).status_code == 200


def test_elsewhere_everything_but_healthz_needs_a_token(services):
    token = new_token(services, "read")
    with serve(services, local_reads=False) as client:
        assert client.get("/healthz").json() == {"status": "ok"}
        for path in READS:
            refused = client.get(path)
            assert refused.status_code == 401
            assert refused.headers["www-authenticate"].startswith("Basic")
            assert (
                client.get(path, headers={"Authorization": "Basic ?é".encode()}).status_code == 401
            )
            assert client.get(path, headers=bearer(token)).status_code == 200
            assert client.get(path, auth=("anyone", token)).status_code == 200


def test_every_answer_forbids_outside_sources_and_framing(client):
    for path in ("/", "/missing", "/api/v1/farms?limit=0"):
        policy = client.get(path).headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


@pytest.mark.parametrize("path", ["/api/v1/measurements", "/api/v1/runs"])
def test_a_body_over_the_limit_is_refused_even_if_it_states_no_length(serving, client, path):
    headers = bearer(new_token(serving, "write")) | {"Content-Type": "application/json"}
    response = client.post(path, content=iter([b" " * MAX_BODY, b"[]"]), headers=headers)
    assert (response.status_code, response.json()["field"]) == (413, "body")


@pytest.mark.slow
def test_the_commands_serve_create_list_and_revoke(services):
    config = services.config
    token = output_of(config, "token", "create", "grafana").strip()
    assert token[5:] not in str(
        select(services, "SELECT *, encode(digest, 'escape') FROM token").rows()
    )
    assert "grafana" in galecast(config, "token", "create", "grafana", status=2).stderr
    arguments = command("serve", "--port", 0, "--require-token")
    with subprocess.Popen(
        arguments, env=environment(config), stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            address = run.stderr.readline().split()[-1]
            assert address.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                assert client.get("/").status_code == 401
                assert client.get("/", headers=bearer(token)).status_code == 200
                output_of(config, "token", "revoke", "grafana")
                assert client.get("/", headers=bearer(token)).status_code == 401
        finally:
            run.send_signal(signal.SIGTERM)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == 0
    listed = output_of(config, "token", "list")
    assert "grafana" in listed and token not in listed
