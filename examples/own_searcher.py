"""A searcher of your own: keep the best policy so far, and propose a random step from it."""

import soqn
from soqn.optimizers import optimize


class Shake:
    def start(self, space, rng, budget):
        return Shaking(space, rng)


class Shaking:
    def __init__(self, space, rng):
        self.space, self.rng, self.scores = space, rng, {}

    def ask(self):
        if not self.scores:
            return [self.space.sample(self.rng)]
        code = self.space.encode(min(self.scores, key=self.scores.get))
        return [self.space.decode(self.rng.normal(code, self.space.capacity / 10 * self.rng.random()))]

    def tell(self, policy, score):
        self.scores[policy] = score


if __name__ == "__main__":
    print(optimize(soqn.Objective(soqn.load("paper")), searcher=Shake(), budget=60))
