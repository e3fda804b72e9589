from benchmarks.__main__ import counts, regressions
from benchmarks.circuits import measure


def test_the_quick_benchmark_fails_only_when_a_count_gets_worse_or_goes():
    def tuned_counts(variant):
        return counts({"comparison": [measure(4, 2, variant) | {"circuit": "tuned"}]})

    good, bad = tuned_counts("tuned"), tuned_counts("without split-checks")
    assert regressions(good, good) == regressions(good, {name: count + 1 for name, count in good.items()}) == []
    assert any("CX a step was 92" in line for line in regressions(bad, good))
    assert len(regressions({}, good)) == len(good)
