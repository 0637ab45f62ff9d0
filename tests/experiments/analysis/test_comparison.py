import csv
import io
import math
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from soqn.experiments import Comparison
from soqn.experiments.analysis import curves
from soqn.experiments.analysis.report import files_of

HOSTILE = '=1+1 <script>alert("x")</script> {{ 7*7 }} $x^$ 実験'


def compare(values, problems=("p",), name="study"):
    """`values` lists each searcher's runs, each as the values that it met. None misses a requirement. 10 is best."""
    runs, trials = [], []
    for problem in problems:
        for searcher, own in values.items():
            for repetition, met in enumerate(own, start=1):
                run = {"problem": problem, "searcher": searcher, "repetition": repetition}
                costs = {"stalls": 1, "searcher_seconds": repetition, "solver_seconds": 2.0, "error": None}
                runs.append(run | costs | {"seed": 0, "evaluations": len(met)})
                for step, value in enumerate(met):
                    best = max((seen for seen in met[: step + 1] if seen is not None), default=99)
                    trials.append(run | {"step": step, "best_value": best, "miss": float(value is None)})
    facts = {"objective": "revenue", "direction": "maximize", "require": "", "policies": 50}
    facts |= {"reference": 10.0, "proved": True}
    tables = map(pd.DataFrame, ([{"problem": problem} | facts for problem in problems], runs, trials))
    options = {searcher: {"note": name} for searcher in values}
    return Comparison(name, *tables, options=options, budget=3, seeds=len(own), seed=0, target=0.01)


def test_the_summary_is_what_the_terms_say():
    comparison = compare({"a": [[10, 1, 1], [None, 9.95, 3], [5, 8, 6], [None, 4, None]]})
    assert comparison.runs["regret"].tolist() == pytest.approx([0, 0.05, 2, 6])
    assert comparison.trials["regret"].tolist()[3:5] == [math.inf, pytest.approx(0.05)]
    [row] = comparison.summary.to_dict("records")
    assert [row[key] for key in ("regret_q1", "median_regret", "regret_q3")] == pytest.approx([0.0375, 1.025, 3])
    assert (row["success_rate"], row["expected_evaluations"]) == (0.5, (1 + 2 + 3 + 3) / 2)
    assert (row["stalls"], row["searcher_seconds"], row["solver_seconds"]) == (4, 2.5, 2)


def test_only_a_clear_difference_is_named():
    fast, slow = [[10, 1, 1]] * 8, [[1, 1, 10]] * 8
    comparison = compare({"slow": slow, "fast": fast, "twin": fast})
    assert comparison.tests["effect_size"].tolist() == [0, 0, 0.5]
    assert comparison.tests["p_holm"][0] == pytest.approx(3 * comparison.tests["p_value"][0])
    verdict = "fast is better than slow. twin is better than slow. There is no clear difference in the other pairs."
    assert comparison.to_dict()["problems"]["p"]["verdict"] == verdict
    assert "There is no clear difference between them." in str(compare({"slow": slow[:2], "fast": fast[:2]}))


@pytest.mark.parametrize(("searchers", "needed"), [("ab", 4), ("abcde", 6), ("abcdefgh", 7)])
def test_too_few_seeds_are_named(searchers, needed):
    """A clean sweep of n runs against n has the two-sided chance 2 / C(2n, n)."""
    pairs = math.comb(len(searchers), 2)
    assert 2 * pairs / math.comb(2 * needed, needed) < 0.05 < 2 * pairs / math.comb(2 * needed - 2, needed - 1)
    assert f"at least {needed} seeds" in str(compare({name: [[1]] * (needed - 1) for name in searchers}))
    assert "at least" not in str(compare({name: [[1]] * needed for name in searchers}))


@pytest.mark.slow
def test_equal_searchers_are_rarely_told_apart():
    rng = np.random.default_rng(0)
    verdicts = [compare({name: rng.uniform(0, 9, (8, 1)).tolist() for name in "abcde"}) for _ in range(20)]
    assert sum(comparison.tests["better"].notna().any() for comparison in verdicts) <= 2


def test_curves_hold_a_run_that_has_ended():
    comparison = compare({"a": [[1, 9.5, 10], [9.5]]})
    regrets = curves.regrets(comparison, curves.steps_of(comparison))
    assert regrets["p", "a"].tolist() == [[9, 0.5, 0], [0.5, 0.5, 0.5]]
    # A regret of 0.5 reaches one of the 11 targets: a tenth of 10.
    assert curves.shares_reached(comparison, regrets)["p", "a"].tolist() == [1 / 22, 2 / 22, 12 / 22]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_and_the_report_needs_nothing_else():
    runs = [[1, 9, 10], [None, None, None]]
    files = files_of(compare({HOSTILE: runs, "-b": runs}, problems=(HOSTILE, "q"), name=HOSTILE))
    page = Page(files["report.html"].decode())
    assert not page.tags & {"script", "link"}
    assert f"{HOSTILE} against -b" in page.text
    assert "no clear difference" in page.text
    assert [link[:19] for link in page.links] == ["#terms", *["data:image/svg+xml;"] * 3]
    tables = {name: list(csv.reader(io.StringIO(data.decode()))) for name, data in files.items() if "csv" in name}
    assert tables["tests.csv"][1][:3] == [f"'{HOSTILE}", f"'{HOSTILE}", "'-b"]
    assert not any(re.match(r"[=+@]|-\D", cell) for rows in tables.values() for row in rows for cell in row)
