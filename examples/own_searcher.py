"""A searcher of your own: keep the best policy so far, and propose a random step from it."""

from dataclasses import dataclass

import soqn
from soqn.optimizers import optimize


@dataclass(frozen=True)
class Shake:
    reach: float = 4

    def start(self, space, rng, budget):
        return Shaking(space, rng, self.reach)


class Shaking:
    def __init__(self, space, rng, reach):
        self.space, self.rng, self.reach, self.scores = space, rng, reach, {}

    def ask(self):
        if not self.scores:
            return [self.space.sample(self.rng)]
        code = self.space.encode(min(self.scores, key=self.scores.get))
        return [self.space.decode(self.rng.normal(code, self.reach * self.rng.random()))]

    def tell(self, policy, score):
        self.scores[policy] = score


if __name__ == "__main__":
    print(optimize(soqn.Objective(soqn.load("paper")), searcher=Shake(), budget=60))
