"""Running strategies with tiles without Ray: simulated, or against an adversary."""

import math
from collections import Counter

import numpy as np

from skydot.cluster.stragglers import parse
from skydot.coding.internal import (
    Area,
    KeptProduct,
    Mixture,
    RowPlacement,
    TiledProduct,
    WrongProduct,
    check_operands,
    line_norms,
)
from skydot.runtime._core import messages as m
from skydot.runtime._strategies.kept import KeptRows
from skydot.runtime._strategies.one_wave import OneWave
from skydot.runtime._strategies.tiles.task import TileSetup, WaveTask
from skydot.runtime.internal import Hardware, SimulatedMaster, Streaming

RATE = Hardware().server_operations_per_s


def virtual(servers, stragglers="", seed=1, hosts=None, **hardware):
    stations = servers if isinstance(servers, dict) else {"bs1": servers}
    return SimulatedMaster(stations, Hardware(**hardware), parse(stragglers), seed, hosts)


def speeds(shares):
    return "+".join(f"speed:{share}@bs1/{number}" for number, share in enumerate(shares, 1))


def limit_s(shape, total_share):
    """All servers busy all the time, with nothing but the product's own multiply-adds."""
    return math.prod(shape) / RATE / total_share


def computed(method, left, right):
    """A result, as a server computes it."""
    result = method.empty(left, right)
    for _ in method.slices(left, right, result, 1):
        pass
    return result


class DenseNumbers:
    """Computes the tasks of a dense product."""

    def __init__(self, a, b, names):
        self.product = TiledProduct(check_operands(a, b), None, len(names))
        self.most_amplification = self.product.most_amplification

    def result(self, task):
        product, work = self.product, task.work
        if isinstance(work, Mixture):
            halves = []
            for source in product.banded_operands:
                order = "F" if source.by_columns else "C"
                halves.append(np.empty(source.mixed_shape, source.mixed_dtype, order))
                source.mix([work], halves[-1:])
        else:
            halves = [source.own(work) for source in product.banded_operands]
        return computed(product.method(work), *halves)

    def accept(self, task, result, parts):
        self.product.place(task.work, result, parts)

    def decode(self, used, missing):
        mixed = {task.work: result for task, result in used if isinstance(task.work, Mixture)}
        return self.product.decode(mixed, missing, check=True)


class KeptNumbers:
    """Computes each task from just the part of A that its server holds."""

    most_amplification = 0

    def __init__(self, a, b, names, storage):
        self.a, self.b, self.parts = a, b, {}
        self.placement = RowPlacement(a, names, storage, 1e-10)
        self.product = KeptProduct(self.placement, check_operands(a, b), None, line_norms(b, -2))

    def result(self, task):
        held = self.a
        if task.station:
            shape, dtype, by_columns, write = self.placement.part(task.server)
            write(held := np.zeros(shape, dtype, "F" if by_columns else "C"))
        return computed(self.product.method(task.station and task.server, task.work), held, self.b)

    def accept(self, task, result, parts):
        self.parts[task.task] = parts

    def decode(self, used, missing):
        answers = [
            ((task.station and task.server, task.work, result), self.parts[task.task])
            for task, result in used
        ]
        return self.product.decode(answers, self.b, check=True)


def against_an_adversary(
    a, b, servers, local, draw, strategy=Streaming, storage=2, lies=0, wave=None
):
    """The product, and counts of what happened on the way to it.

    Results and bands come in any order, twice or never. Servers come and go, and links stall. A
    share ``lies`` of the servers' results is wrong, and the check sometimes cannot tell which.
    """
    names, happened = [f"bs{n % 2}/{n}" for n in range(servers)], Counter()
    kept = strategy in (KeptRows, OneWave)
    numbers = KeptNumbers(a, b, names, storage) if kept else DenseNumbers(a, b, names)
    names = [name for name in names if not kept or name in numbers.placement.offsets]
    tasks = ()
    if wave:  # Its cells and its spare tasks. Some go to a server that is not there.
        numbers.product.cut(grid := numbers.product.grid.coarser(wave[0]))
        tiles = [*map(Area.of, grid.whole.cells())]
        tiles += draw.choices([*tiles, *[None] * (not grid.inner) * len(tiles)], k=wave[1])
        tasks = tuple(WaveTask(draw.choice([*names, "bs0/gone"]), tile) for tile in tiles)
    setup = numbers.product.grid, 8, numbers.most_amplification, local, 1e9
    # Bands as small as these are moved ahead of their tasks only if that costs the master nothing.
    master = strategy(TileSetup(*setup, tile_s=draw.choice([0, 0, 0.0005]), wave=tasks))

    def estimate():
        link = draw.choice([1e15, 1e15, 1e7])
        return m.Estimate(10 ** draw.uniform(7, 11), 0.002, 0.001, link, draw.choice([0, 0.3]))

    def joined(name):
        return m.ServerJoined(name, name[:3], name, draw.random() < 0.2, estimate())

    def network():
        def link():
            return m.HostLink(*(10 ** draw.uniform(4, 9) for _ in "ud"), draw.choice([0, 0.05]))

        return m.Network(link(), {"bs0": link(), "bs1": link()})

    def result_of(task):
        result = numbers.result(sent[task])
        return result + (1 + np.abs(result).max(initial=0)) * 9 if task in wrong else result

    now_s, timer_s, out, sent, wrong, events = 0.0, math.inf, [], {}, set(), [*map(joined, names)]
    moves, events = [], [m.NetworkMeasured(network()), *events]
    for _ in range(20_000):
        commands, events = master.handle(now_s, events), []
        for command in commands:
            match command:
                case m.Compute(task, _, _, station):
                    assert task not in sent
                    sent[task] = command
                    if not station or draw.random() > 0.25:
                        out.append(task)
                    if station and draw.random() < lies:
                        wrong.add(task)
                case m.Move(_, _, _, source) if draw.random() > (0.3 if source else 0.03):
                    moves.append(command)
                    happened["bands passed on"] += bool(source)
                case m.Accept(task, parts):
                    numbers.accept(sent[task], result_of(task), parts)
                case m.SetTimer(0, after_s):
                    timer_s = after_s
                case m.Finish(tasks, missing):
                    happened["cells from mixtures"] = len(missing)
                    try:
                        used = [(sent[task], result_of(task)) for task in tasks]
                        return numbers.decode(used, missing), happened
                    except WrongProduct:
                        blamed = tuple(sorted(wrong.intersection(tasks)))
                        assert blamed, "right results gave a wrong product"
                        traced = draw.random() < 0.8
                        happened["traced" if traced else "untraced"] += 1
                        events = [m.ProductRejected(blamed if traced else ())]
        luck = draw.random()
        if events:
            continue
        if moves and draw.random() < 0.6:
            move = moves.pop(draw.randrange(len(moves)))
            events = [m.BlocksArrived(move.side, move.blocks, move.host, network())]
            events *= draw.choice([1, 1, 2])
        elif draw.random() < 0.03:
            events = [m.LinkStalled(draw.choice(["bs0", "bs1"]), draw.random() < 0.5)]
        elif out and luck < 0.85:
            now_s, task = now_s + draw.expovariate(300), out.pop(draw.randrange(len(out)))
            failed = luck < 0.05 and sent[task].station
            events = [m.TaskFailed(task) if failed else m.TaskReturned(task, estimate())]
            events *= draw.choice([1, 1, 2])
        elif luck > 0.95:
            name = draw.choice(names)
            events = [draw.choice([m.ServerLeft(name), joined(name)])]
        elif timer_s < math.inf:
            now_s, timer_s, events = max(now_s, timer_s), math.inf, [m.TimerFired(0)]
        else:
            assert out, "the strategy waits for nothing"
    raise AssertionError("the job did not end")
