"""Small nets, and oracles that share no code with the analyses: the token game, and certificates by their meaning."""

import numpy as np

from pyomo_decomp.petri import PetriNet


def mutex():
    arcs = []
    for user in "ab":
        arcs += [(f"idle {user}", f"enter {user}"), ("key", f"enter {user}"), (f"enter {user}", f"busy {user}")]
        arcs += [(f"busy {user}", f"leave {user}"), (f"leave {user}", "key"), (f"leave {user}", f"idle {user}")]
    marking = {"idle a": 1, "busy a": 0, "idle b": 1, "busy b": 0, "key": 1}
    return PetriNet.from_arcs(marking, ["enter a", "leave a", "enter b", "leave b"], arcs)


def chain(length, taken, given, tokens):
    """Each transition turns `taken` tokens of one place into `given` tokens of the next."""
    arcs = [arc for at in range(length) for arc in ((f"p{at}", f"t{at}", taken), (f"t{at}", f"p{at + 1}", given))]
    marking = {f"p{at}": 0 for at in range(length + 1)} | {"p0": tokens}
    return PetriNet.from_arcs(marking, [f"t{at}" for at in range(length)], arcs)


def random_net(seed, inhibitors=True):
    """Half of them keep their number of tokens; some have capacities or inhibitor arcs."""
    random = np.random.default_rng(seed)
    shape = size, count = random.integers(2, 6), random.integers(1, 6)
    pre, post = random.choice([0, 0, 0, 0, 1, 1, 2, 3], shape), random.choice([0, 0, 0, 0, 1, 1, 2], shape)
    if seed % 2:
        post = random.permuted(pre, axis=0)
    marking, places = random.integers(0, 4, size), [f"p{at}" for at in range(size)]
    return PetriNet(
        places,
        [f"t{at}" for at in range(count)],
        pre,
        post,
        marking,
        capacities={"p0": marking[0] + random.integers(1, 3)} if seed % 3 == 0 else None,
        inhibitors=random.choice([0, 0, 0, 0, 1, 3], shape) if inhibitors and seed % 5 == 0 else None,
    )


def from_rules(marking, rules, **options):
    """Each rule is a transition's name with its inputs and outputs, as in `{"t": "a a b > c"}`."""
    arcs = [(place, name) for name, rule in rules.items() for place in rule.split(">")[0].split()]
    arcs += [(name, place) for name, rule in rules.items() for place in rule.split(">")[1].split()]
    places = dict.fromkeys((end for arc in arcs for end in arc if end not in rules), 0)
    return PetriNet.from_arcs(places | marking, rules, arcs, **options)


def cell():
    """Two kinds of part take a lathe and a mill in opposite orders."""
    rules = {"a1": "A lathe > A1", "a2": "A1 mill > A2 lathe", "a3": "A2 > A mill"}
    rules |= {"b1": "B mill > B1", "b2": "B1 lathe > B2 mill", "b3": "B2 > B lathe"}
    return from_rules({"A": 3, "B": 3, "lathe": 1, "mill": 1}, rules)


def synchronised_net(seed):
    """Cyclic processes that share transitions, some with weights, read arcs, capacities or inhibitor arcs."""
    random, sizes = np.random.default_rng(seed), np.random.default_rng(seed).integers(2, 4, 2 + seed % 2)
    firsts, moves = np.cumsum(sizes) - sizes, []
    for first, size in zip(firsts, sizes, strict=True):
        moves += [(first + at, first + (at + 1) % size) for at in range(size)]
        moves += [tuple(first + random.integers(size, size=2)) for _ in range(random.integers(3))]
    count = len(moves) - random.integers(3)
    pre, post = np.zeros((2, sizes.sum(), count), dtype=int)
    for position, move in enumerate(random.permutation(moves)):
        weight = random.choice([1, 1, 1, 2]) if seed % 4 == 0 else 1
        pre[move[0], position % count] += weight
        post[move[1], position % count] += weight
    marking = random.choice([0, 0, 1, 2], sizes.sum())
    marking[firsts] += 1
    return PetriNet(
        [f"p{at}" for at in range(len(marking))],
        [f"t{at}" for at in range(count)],
        pre,
        post,
        marking,
        capacities={"p1": max(1, marking[1])} if seed % 3 == 0 else None,
        inhibitors=random.choice([0] * 20 + [1, 2], pre.shape) if seed % 5 < 2 else None,
    )


def contents(net):
    matrices = [matrix.toarray().tolist() for matrix in (net.pre, net.post, net.inhibitors)]
    mappings = [dict(each) for each in (net.capacities, net.names, net.durations, net.servers)]
    return net.places, net.transitions, net.marking.tolist(), matrices, mappings, net.omitted


class Game:
    def __init__(self, net):
        self.net, self.start = net, tuple(net.marking.tolist())
        columns = (matrix.toarray().T.tolist() for matrix in (net.pre, net.post, net.inhibitors))
        self.rules = dict(zip(net.transitions, zip(*columns, strict=True), strict=True))

    def fire(self, marking, transition):
        """The next marking, or None if the transition is not enabled."""
        after = []
        for place, tokens, taken, given, limit in zip(self.net.places, marking, *self.rules[transition], strict=True):
            after.append(tokens - taken + given)
            if tokens < taken or 0 < limit <= tokens or after[-1] > self.net.capacities.get(place, after[-1]):
                return None
        return tuple(after)

    def moves(self, marking):
        return {each: after for each in self.rules if (after := self.fire(marking, each)) is not None}

    def explore(self, most=300):
        """The fewest firings to each marking, and whether these are all the reachable ones."""
        depths, queue = {self.start: 0}, [self.start]
        for marking in queue:
            if len(depths) > most:
                return depths, False
            for after in self.moves(marking).values():
                if after not in depths:
                    depths[after] = depths[marking] + 1
                    queue.append(after)
        return depths, True

    def replay(self, firings):
        marking = self.start
        for transition in firings:
            marking = self.fire(marking, transition)
            assert marking is not None
        return marking

    def value(self, certificate, marking):
        tokens = dict(zip(self.net.places, marking, strict=True))
        assert all(type(number) is int for number in (*certificate.weights.values(), *certificate.room.values()))
        assert all(weight > 0 for weight in certificate.room.values())
        room = sum(weight * (self.net.capacities[place] - tokens[place]) for place, weight in certificate.room.items())
        return room + sum(weight * tokens[place] for place, weight in certificate.weights.items())

    def gains(self, certificate):
        """What each firing adds to the value, which a certificate promises is at most its growth."""
        rules = self.rules.items()
        gains = {each: self.value(certificate, post) - self.value(certificate, pre) for each, (pre, post, _) in rules}
        assert all(gain <= certificate.growth for gain in gains.values())
        return gains
