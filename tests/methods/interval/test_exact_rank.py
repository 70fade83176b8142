import numpy as np
import pandas as pd

from claimwatch.methods.interval.exact_rank import conformal_thresholds


def test_spark_finds_the_score_that_sorting_does(spark):
    random = np.random.default_rng(0)
    groups = [
        np.arange(1.0, 20),
        np.arange(1.0, 9),
        random.standard_cauchy(5_000),
        -random.lognormal(0, 30, 999),
        1e6 + 1e-9 * random.permutation(3_000),
        random.integers(-1, 2, 500) * 0.0,
        random.integers(3, size=500) * 1.0,
        np.r_[np.full(95, -np.inf), 1, 2, 3, 4],
        np.r_[np.full(50, np.inf), np.arange(50)],
    ]
    rows = pd.concat(pd.DataFrame({"group": at, "score": s}) for at, s in enumerate(groups))
    found = conformal_thresholds(spark.createDataFrame(rows).repartition(3), ["group"], 0.9)
    found = found.sort_values("group")
    expected = [np.r_[np.sort(s), np.inf][-(-9 * (len(s) + 1) // 10) - 1] for s in groups]
    assert found["threshold"].tolist() == expected
    assert expected[:2] == [18, np.inf]
    assert found["scores"].tolist() == list(map(len, groups))
