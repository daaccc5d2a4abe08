"""Driving the streaming machine with no Ray."""

import math

import numpy as np

from skydot.cluster.stragglers import parse
from skydot.coding.internal import TiledProduct, check_operands
from skydot.runtime._stream import messages as m
from skydot.runtime._stream.machine import StreamMachine
from skydot.runtime.internal import Hardware, VirtualCluster

RATE = Hardware().server_operations_per_s


def virtual(servers, stragglers="", seed=1, **hardware):
    stations = servers if isinstance(servers, dict) else {"bs1": servers}
    return VirtualCluster(stations, Hardware(**hardware), parse(stragglers), seed)


def speeds(shares):
    return "+".join(f"speed:{share}@bs1/{number}" for number, share in enumerate(shares, 1))


def limit_s(shape, total_share):
    """All servers busy all the time, with nothing but the product's own multiply-adds."""
    return math.prod(shape) / RATE / total_share


def mixed_halves(product, mixture):
    halves = []
    for source in product.sources:
        order = "F" if source.by_columns else "C"
        halves.append(np.empty(source.mixed_shape, source.dtype, order))
        source.mix([mixture], halves[-1:])
    return halves


def tile_result(product, tile):
    left, right = (source.own(tile) for source in product.sources)
    cuts = product.inner_cuts(tile)
    return np.vstack(list(map(np.matmul, np.split(left, cuts, 1), np.split(right, cuts))))


def against_an_adversary(a, b, servers, local, draw):
    """The product, when results come in any order, twice or never, and servers come and go."""
    product = TiledProduct(check_operands(a, b), None, servers)
    setup = m.Setup(product.grid, 8, product.most_amplification, local, 1e9)
    machine, names = StreamMachine(setup), [f"bs{n % 2}/{n}" for n in range(servers)]

    def estimate():
        link = draw.choice([1e15, 1e15, 1e7])
        return m.Estimate(10 ** draw.uniform(7, 11), 0.002, 0.001, link, draw.choice([0, 0.3]))

    def joined(name):
        return m.Joined(name, name[:3], name, draw.random() < 0.2, estimate())

    now_s, wake_s, out, sent, events = 0.0, math.inf, [], {}, [*map(joined, names)]
    for _ in range(20_000):
        for command in machine.handle(now_s, events):
            match command:
                case m.Send() | m.SendMixed():
                    assert command.ticket not in sent
                    sent[command.ticket] = command
                    if command.server == m.MASTER or draw.random() > 0.25:
                        out.append(command.ticket)
                case m.Place(ticket, parts):
                    tile = sent[ticket].tile
                    product.place(tile, tile_result(product, tile), parts)
                case m.Wake(at_s):
                    wake_s = at_s
                case m.Decode(tickets, missing):
                    mixtures = [sent[ticket].mixture for ticket in tickets]
                    results = {each: np.matmul(*mixed_halves(product, each)) for each in mixtures}
                    return product.decode(results, missing, check=True), machine, missing
        luck, events = draw.random(), []
        if out and luck < 0.85:
            now_s, ticket = now_s + draw.expovariate(300), out.pop(draw.randrange(len(out)))
            failed = luck < 0.05 and sent[ticket].server != m.MASTER
            events = [m.Failed(ticket) if failed else m.Returned(ticket, estimate())]
            events *= draw.choice([1, 1, 2])
        elif luck > 0.95:
            name = draw.choice(names)
            events = [draw.choice([m.Left(name), joined(name)])]
        elif wake_s < math.inf:
            now_s, wake_s = max(now_s, wake_s), math.inf
        else:
            assert out, "the machine waits for nothing"
    raise AssertionError("the job did not end")
