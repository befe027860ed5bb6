"""The march of a tree plan, one level of all contracts at a time."""

from collections import deque
from collections.abc import Iterator

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.arrays.dates import before_dividend, changes_by_step
from gpupricer.backends.plans import NEVER, TINY, TreePlan
from gpupricer.model.payoffs import BETWEEN


def march_tree(plan: TreePlan, xp: ArrayModule) -> Array:
    return deque(levels(plan, xp), maxlen=1)[0][1]


def levels(plan: TreePlan, xp: ArrayModule) -> Iterator[tuple[Array, Array]]:
    """The spots and values of each level, from expiry back to the root."""
    first, last = plan.first.tolist(), plan.last.tolist()
    steps = len(first) - 1
    changes = changes_by_step(plan.legs, xp)
    widest = int((plan.last - plan.first).max()) + 1
    ladder = xp.exp(xp.arange(widest, dtype=xp.float64)[:, None] * plan.log_spacing / 2)
    spacing = xp.exp(plan.log_spacing)
    bar = xp.where(plan.is_american, 0.0, NEVER)

    for level in reversed(range(steps + 1)):
        width = last[level] - first[level] + 1
        # The ladder is applied in two halves, because the ratio of a level's two ends can overflow where neither does.
        spots = plan.spot * xp.exp(level * plan.log_down + first[level] * plan.log_spacing) * ladder[:width]
        spots *= ladder[:width]
        paid = plan.payoff.line(BETWEEN, spots) if plan.is_vanilla else plan.payoff.at(spots, xp)
        if level == steps:
            values = xp.maximum(paid, TINY)
        else:
            below = values[:1] + (values[0] - values[1]) / spacing
            above = values[-1:] + (values[-1] - values[-2]) * spacing
            children = xp.concatenate([below, values, above])[1 + first[level] - first[level + 1] :]
            held = plan.down_weight * children[:width] + plan.up_weight * children[1 : width + 1]
            values = xp.maximum(held, paid + bar)
        for columns, dividend in changes[steps - level]:
            if dividend is not None:
                values[:, columns] = before_dividend(values[:, columns], spots[:, columns], dividend, xp)
            else:
                values[:, columns] = xp.maximum(values[:, columns], paid[:, columns])
        yield spots, values
