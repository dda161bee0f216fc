"""Reading a service's metrics."""

from prometheus_client.parser import text_string_to_metric_families


def samples_of(api, name):
    response = api.get("/metrics")
    assert response.status_code == 200, response.text
    families = text_string_to_metric_families(response.text)
    samples = [one for family in families for one in family.samples if one.name == name]
    assert samples, name
    return samples


def metric(api, name, **labels):
    return sum(one.value for one in samples_of(api, name) if labels.items() <= one.labels.items())
