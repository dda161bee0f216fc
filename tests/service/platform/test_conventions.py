"""What holds for every route: problems, paging and the interactive docs."""

import re

import pytest

from tests.service.calls import finished, ok, refused

JSON = {"content-type": "application/json"}
WRITES = [
    ("POST", "/v1/prices"),
    ("PUT", "/v1/portfolios/p"),
    ("POST", "/v1/portfolios/p/pnl"),
    ("POST", "/v1/models"),
    ("POST", "/v1/var"),
    ("POST", "/v1/backtests"),
    ("POST", "/v1/evaluations"),
    ("POST", "/v1/var/batch"),
    ("POST", "/v1/stress"),
    ("PUT", "/v1/portfolios/p/routine"),
    ("PATCH", "/v1/series/s"),
]
ODD_BODIES = [
    b"",
    b"null",
    b"[]",
    b"{",
    b"\xff\xfe\x00",
    b"[" * 100_000,
    b'{"\\ud800": 1}',
    b'{"name": "\\u0000", "portfolio": "\\u0000", "symbols": ["\\ud800"]}',
    b'{"positions": [{"symbol": "a\\u0000", "value": 1e400}], "spec": "\\ud800", "specs": [1]}',
    b'{"portfolio": "p", "confidence": [NaN], "as_of": "0001-01-01", "spec": {"margin": 1}}',
    b'{"portfolio": "p", "confidence": ' + b"9" * 400 + b"}",
]


@pytest.mark.parametrize(("method", "path"), WRITES)
def test_odd_bodies_get_a_4xx_problem(api, method, path):
    for body in ODD_BODIES:
        for headers in (JSON, {}, {"content-type": "multipart/form-data; boundary=x"}):
            response = api.request(method, path, content=body, headers=headers)
            assert refused(response, response.status_code)
            assert response.status_code in (400, 422), body[:60]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/nothing", 404, "/docs"),
        ("/v1/var", 405, "no GET /v1/var"),
        ("/v1/series?limit=10001", 422, "?limit"),
        ("/v1/series?limt=1", 422, "?limt: unknown field"),
        ("/v1/series?cursor=%FF", 422, "?cursor"),
        ("/v1/series?cursor=Ilx1MDAwMCI", 422, "?cursor"),
        ("/v1/models?cursor=MWU5OTk", 422, "?cursor"),
        ("/v1/series/%00", 422, "symbol"),
        ("/v1/portfolios/%00/backtest", 422, "name"),
        ("/v1/portfolios/nobody/backtest", 404, "PUT /v1/portfolios/nobody"),
        ("/v1/backtests/1", 404, "no backtest"),
    ],
)
def test_a_bad_address_gets_a_problem(api, path, status, cause):
    assert cause in refused(api.get(path), status)


def test_json_without_its_content_type_gets_a_hint(api):
    assert "Content-Type: application/json" in refused(api.post("/v1/var", content="{}"))


def test_the_docs_page_needs_no_internet(api):
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", api.get("/docs").text)
    assert len(links) >= 3
    for link in links:
        assert link.startswith("/")
        assert api.get(link).status_code == 200


def test_every_reference_in_the_openapi_document_resolves(api):
    response = api.get("/openapi.json")
    names = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert {"Problem", "PriceUpload", "VarAnswer"} <= names
    assert names <= response.json()["components"]["schemas"].keys()


def test_the_examples_in_the_docs_run_from_top_to_bottom(api):
    ran, document = 0, ok(api.get("/openapi.json"))
    shown = [
        (template, method, operation)
        for tag in document["tags"]
        for template, operations in document["paths"].items()
        for method, operation in operations.items()
        if operation["tags"] == [tag["name"]] and not re.search("{id}|/keys/|/webhooks", template)
    ]
    for template, method, operation in shown:
        given = [one for one in operation.get("parameters", []) if one["required"]]
        values = {place: {} for place in ("path", "query")}
        for one in given:
            values[one["in"]][one["name"]] = one["example"]
        content = operation.get("requestBody", {}).get("content", {})
        bodies = [
            {"json" if "json" in media_type else "content": example["value"]}
            for media_type, described in content.items()
            for example in described.get("examples", {}).values()
        ]
        assert bool(bodies) == bool(content), template
        for body in bodies or [{}]:
            path = template.format(**values["path"])
            response = api.request(method, path, params=values["query"], **body)
            assert response.is_success, response.text
            if response.status_code == 202:
                finished(api, response)
            ran += 1
    assert ran > 25


def test_no_route_ignores_an_unknown_query(api):
    paths = ok(api.get("/openapi.json"))["paths"]
    routes = [(method, path) for path in paths if path.startswith("/v1/") for method in paths[path]]
    assert len(routes) > 40
    for method, path in routes:
        response = api.request(
            method, re.sub(r"\{.*?\}", "1", path), params={"dry": "true"}, json={}
        )
        assert "?dry: unknown field" in refused(response), (method, path)
