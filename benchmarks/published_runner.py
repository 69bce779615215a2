"""Runs the published packages, in their own environment. One JSON line in, and one out."""

import json
import sys
import time
import warnings
from collections.abc import Callable

import FairRankTune
import fairsearchcore
import pandas as pd
import reranking

Call = Callable[[], list[int]]

# Its cache keys hash to a numpy integer, which Python refuses.
_KEY = fairsearchcore.fail_prob.LegalAssignmentKey
_KEY.__hash__ = lambda key, own=_KEY.__hash__: int(own(key))


def det_greedy(labels: list[int], scores: list[float], groups: int, top_n: int) -> Call:
    shares = dict.fromkeys(range(groups), 1 / groups)
    return lambda: list(reranking.rerank(labels, shares, k_max=top_n))


def det_const_sort(labels: list[int], scores: list[float], groups: int, top_n: int) -> Call:
    shares = dict.fromkeys(range(groups), 1 / groups)
    given = pd.DataFrame(range(len(labels))), dict(enumerate(labels)), pd.DataFrame(scores)
    return lambda: list(FairRankTune.DETCONSTSORT(*given, shares, top_n)[0][0])


def fa_ir(labels: list[int], scores: list[float], groups: int, top_n: int) -> Call:
    ranker, pairs = (
        fairsearchcore.Fair(top_n, 0.5, 0.1),
        enumerate(zip(scores, labels, strict=True)),
    )
    documents = [fairsearchcore.models.FairScoreDoc(at, s, label == 0) for at, (s, label) in pairs]
    ranker.create_adjusted_mtable()
    return lambda: [document.id for document in ranker.re_rank(documents)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    methods = {method.__name__: method for method in (det_greedy, det_const_sort, fa_ir)}
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        call, times = methods[name](*arguments), []
        for _ in range(3):
            began = time.perf_counter()
            top = call()
            times.append(time.perf_counter() - began)
        print(json.dumps([list(map(int, top)), sorted(times)[1]]), flush=True)
