"""The dashboard under a path prefix, behind a proxy that rewrites the Host."""

from types import SimpleNamespace

from tests.service.calls import real_closes, upload
from tests.service.neighbours import free_port, nginx, program
from tests.service.servers import Server


def test_the_dashboard_and_the_docs_reach_the_api(visit, tmp_path):
    program("nginx")
    port, closes = free_port(), real_closes(300)
    with Server("--data-dir", tmp_path, "--allow-no-keys", workers=0, root_path="/risk") as server:
        upload(server.client, closes)
        passing = f"location /risk/ {{ proxy_pass {server.address}/; }}"
        with nginx(f"server {{ listen 127.0.0.1:{port}; {passing} }}", port):
            visitor = visit(SimpleNamespace(address=f"http://127.0.0.1:{port}/risk"))
            visitor.requests.clear()  # The first was for the address without its slash.
            visitor.go("try")
            visitor.page.get_by_label("Model").select_option("hs")
            visitor.page.get_by_label("Positions").fill(f"{closes.columns[0]} 1m")
            visitor.press("Get the VaR")
            visitor.sees("VaR 99%, 1 day", "Loss distribution")

            visitor.page.get_by_role("link", name="API", exact=True).click()
            visitor.page.get_by_role("button", name="/v1/presets").first.click()
            with visitor.page.expect_response("**/risk/v1/presets*") as answered:
                visitor.page.get_by_role("button", name="Execute").click()
            assert answered.value.status == 200
