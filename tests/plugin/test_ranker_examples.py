"""The examples that put `Reranker` after other people's rankers."""

import os

import pytest

from noisyrank import InputError
from noisyrank_connectors import Reranker
from tests.conftest import fill, record

IDS = [f"d{number}" for number in range(20)]
SCORES = [1 - number / 100 for number in range(20)]


@pytest.fixture
def ranker(collection, redis_url, tmp_path):
    """The last ten documents are women's."""
    fill(collection, (record(name, float(at >= 10)) for at, name in enumerate(IDS)))
    (tmp_path / "noisyrank.toml").write_text(
        f'redis = {{ url = "{redis_url}", timeout_ms = 2000 }}\nstage.deadline_ms = 5000\n'
        'policies.p = { targets.gender = ["woman", "man"] }\n'
        f'collections.{collection.name}.policy = "p"\n'
    )
    with Reranker(tmp_path / "noisyrank.toml") as made:
        yield made


def women(ids):
    return len(set(ids) & set(IDS[10:]))


def test_the_haystack_component_keeps_its_order_through_a_joiner(ranker, tmp_path, monkeypatch):
    monkeypatch.setenv("HAYSTACK_TELEMETRY_ENABLED", "False")
    from haystack import Document, Pipeline
    from haystack.components.joiners import DocumentJoiner

    from examples.haystack_component import FairRanker

    pipeline = Pipeline()
    pipeline.add_component("fair", FairRanker(str(tmp_path / "noisyrank.toml")))
    pipeline.add_component("joiner", DocumentJoiner())
    pipeline.connect("fair", "joiner")
    pipeline = Pipeline.loads(pipeline.dumps(), allowed_modules=["examples.*"])
    documents = [Document(id=n, content=n, score=s) for n, s in zip(IDS, SCORES, strict=True)]
    joined = pipeline.run({"fair": {"documents": documents}})["joiner"]["documents"]
    pipeline.get_component("fair").close()
    assert [document.id for document in joined] == ranker.rerank(IDS, SCORES).ids
    assert women(document.id for document in joined) == 5


def test_the_langchain_compressor(ranker):
    from langchain_core.documents import Document

    from examples.langchain_compressor import FairCompressor

    pairs = zip(IDS, SCORES, strict=True)
    documents = [Document(n, metadata={"id": n, "relevance_score": s}) for n, s in pairs]
    kept = FairCompressor(ranker=ranker).compress_documents(documents, "engineer")
    assert [document.page_content for document in kept] == ranker.rerank(IDS, SCORES).ids
    assert women(document.page_content for document in kept) == 5
    with pytest.raises(InputError, match=r"ids\[0\] is empty"):
        FairCompressor(ranker=ranker).compress_documents([Document(n) for n in IDS], "engineer")


@pytest.mark.skipif(
    not os.getenv("NOISYRANK_TEST_CROSS_ENCODER"), reason="needs sentence-transformers and a model"
)
def test_after_a_real_cross_encoder(ranker):
    from sentence_transformers import CrossEncoder

    from examples.cross_encoder import search

    model = CrossEncoder(os.environ["NOISYRANK_TEST_CROSS_ENCODER"])
    jobs = ["A data engineer"] * 10 + ["An analyst who works with data"] * 10
    texts = {
        n: f"{job}, with {at} years' experience."
        for at, (n, job) in enumerate(zip(IDS, jobs, strict=True))
    }
    best = model.rank("data engineer", list(texts.values()), top_k=10)
    assert women(IDS[hit["corpus_id"]] for hit in best) < 3
    assert women(search("data engineer", texts, model, ranker, "user-7").ids) == 5
