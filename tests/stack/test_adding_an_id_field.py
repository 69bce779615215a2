"""The manual's requests for giving an existing index an `id_field`, sent as they are printed."""

import re

import pytest
from opensearchpy import helpers

from dev.processes import ROOT, wait_until

REQUEST = re.compile(r"^(PUT|POST) (\S+)\n(\{.*\})$", re.MULTILINE)
AWKWARD = 'a "quoted" <id> & é'


def test_old_and_new_documents_get_a_key_that_equals_their_id(stack):
    if stack.line != "3":
        pytest.skip("2.19's test distribution has no ingest processors")
    client, index = stack.direct, stack.index("keyless")
    old = [AWKWARD, *map(str, range(50))]
    helpers.bulk(client, ({"_id": name, "text": "x"} for name in old), index=index, refresh=True)
    for method, path, body in REQUEST.findall((ROOT / "docs/doors.md").read_text()):
        client.transport.perform_request(method, f"/{path.replace('people', index)}", body=body)
    client.index(index=index, id="new", body={"text": "x"})

    def keys():
        client.indices.refresh(index=index)
        hits = client.search(index=index, size=100, docvalue_fields="key")["hits"]["hits"]
        return {hit["_id"]: hit["fields"]["key"] for hit in hits if "fields" in hit}

    wait_until(lambda: len(keys()) == len(old) + 1, "the update")
    assert keys() == {name: [name] for name in [*old, "new"]}
    client.indices.delete(index=index)
    client.ingest.delete_pipeline(id="copy-id")
