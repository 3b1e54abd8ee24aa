"""Tunes a rival for one task.

It finds the least effort for each variant, and for more and fewer candidates until that stops
paying. It judges by CPU time, so it can share the machine, and leaves the last word among a few
finalists to the timed run.
"""

import math
import time
from bisect import bisect_left
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.exact.cases import Ids
from benchmarks.exact.truth import Task
from benchmarks.harness.tuning import least_effort
from benchmarks.rivals.base import Floats, Rival, Setting
from benchmarks.rivals.contenders import compiled_filter, over_fetches

RATIOS = (1.05, 1.15, 1.3, 1.55, 2, 2.7, 4, 6, 10, 20)
"""Of the candidates to what a perfect search would have to fetch."""
CLOSE = 1.4
"""A setting within this factor of the quickest may yet win on a quiet machine."""
FINALISTS = 2
"""Of each variant."""


def finalists(rival: Rival, task: Task, recall: float, limit: float) -> dict[Setting, float]:
    """Its quickest settings for this recall, with their CPU seconds, if they are within the limit.

    If no effort reaches the recall, its nearest miss, whose time counts as infinite.
    """
    key = [task.case.key(task.dataset), recall, rival.variants()]
    found = rival.cache.value(
        f"{rival.name} settings", key, lambda: _Tuner(rival, task, recall, limit).finalists()
    )
    return {
        Setting(**trial["setting"]): trial["seconds"] if trial["recall"] >= recall else math.inf
        for trial in found
        if trial["seconds"] <= limit
    }


@dataclass(frozen=True)
class _Trial:
    setting: Setting
    recall: float
    seconds: float


class _BeatenError(Exception):
    """A setting is too slow already, and has not reached the recall."""


class _Tuner:
    def __init__(self, rival: Rival, task: Task, recall: float, limit: float) -> None:
        self._rival, self._task, self._recall, self._limit = rival, task, recall, limit
        self._queries = task.dataset.query_points.astype(np.float32)
        self._keep, self._over_fetches = compiled_filter(rival, task), over_fetches(task)
        self._reaching: list[_Trial] = []
        self._nearest_miss: list[_Trial] = []

    def finalists(self) -> list[dict[str, Any]]:
        for variant in self._rival.variants():
            if not self._rival.is_graph:
                self._climb(variant)
            elif self._task.depth(self._recall) <= self._rival.efforts(variant)[1]:
                self._fit(variant, None)
        by_speed, close = sorted(self._reaching, key=lambda trial: trial.seconds), []
        for variant in self._rival.variants():
            own = [trial for trial in by_speed if trial.setting.variant == variant]
            close += [t for t in own[:FINALISTS] if t.seconds <= CLOSE * by_speed[0].seconds]
        return [asdict(trial) for trial in close or self._nearest_miss]

    def _climb(self, variant: str) -> None:
        """Try more candidates while that is quicker, and else fewer."""
        depth, count = self._task.depth(self._recall), len(self._task.dataset.vectors)
        options = sorted({min(count, math.ceil(ratio * depth)) for ratio in RATIOS})
        best = self._best()
        usual = best.setting.candidates if best else depth * (1.3 + 7 / math.sqrt(depth))
        start = min(bisect_left(options, usual), len(options) - 1)
        least = first = self._fit(variant, options[start])
        for others in (options[start + 1 :], options[:start][::-1]):
            for candidates in others:
                seconds = self._fit(variant, candidates)
                if seconds >= least and self._reaching:
                    break
                least = seconds
            if least < first or not self._reaching:
                break

    def _best(self) -> _Trial | None:
        return min(self._reaching, key=lambda trial: trial.seconds, default=None)

    def _fit(self, variant: str, candidates: int | None) -> float:
        """The seconds at the least effort and then the least fetch; infinite if there is none."""
        k, best = self._task.case.k, self._best()
        passing: list[Any] = []

        def recall_at(effort: int) -> float:
            width = candidates or max(k, effort) if self._over_fetches else k
            setting = Setting(variant, effort, candidates or width, width)
            seconds, fetched, answers = self._run(setting)
            trial = _Trial(setting, self._task.recall(answers), seconds)
            if trial.recall >= self._recall:
                passing[:] = trial, fetched
            elif seconds > min(self._limit, CLOSE * best.seconds if best else math.inf):
                self._nearest_miss = []
                raise _BeatenError
            elif not self._nearest_miss or trial.recall > self._nearest_miss[0].recall:
                self._nearest_miss = [trial]
            return trial.recall

        guess, highest = self._rival.efforts(variant)
        if candidates is None:
            guess = max(guess, self._task.depth(self._recall))
        try:
            least_effort(
                recall_at, self._recall, best.setting.effort if best else guess, 1, highest
            )
        except _BeatenError:
            return math.inf
        if not passing:
            return math.inf
        trial, fetched = passing
        widths = range(k, trial.setting.fetch)
        fetch = k + bisect_left(widths, True, key=partial(self._suffices, fetched))
        setting = replace(trial.setting, fetch=fetch)
        seconds, _, answers = self._run(setting)
        if (recall := self._task.recall(answers)) >= self._recall:
            trial = _Trial(setting, recall, min(seconds, trial.seconds))
        if trial.setting not in [each.setting for each in self._reaching]:
            self._reaching.append(trial)
        return float(trial.seconds)

    def _suffices(self, fetched: tuple[NDArray[Any], Floats], width: int) -> bool:
        ids, scores = (np.ascontiguousarray(table[:, :width]) for table in fetched)
        return self._task.recall(self._keep(ids, scores)) >= self._recall

    def _run(self, setting: Setting) -> tuple[float, tuple[NDArray[Any], Floats], Ids]:
        fetch = self._rival.fetcher(setting)
        self._keep(*fetch(self._queries[:1]))
        start = time.thread_time()
        fetched = fetch(self._queries)
        answers = self._keep(*fetched)
        return time.thread_time() - start, fetched, answers
