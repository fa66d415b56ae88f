"""Ringway's own mappings, written from docs/placement.md and not from the C++."""
import decimal
import fractions
import functools

import xxhash

M64, M32 = 2**64 - 1, 2**32 - 1
with decimal.localcontext(prec=50):
    LOG = [int((1 + decimal.Decimal(i) / 256).ln() / decimal.Decimal(2).ln() * 2**32) for i in range(257)]


def draw(origin, n):
    z = (origin + n * 0x9E3779B97F4A7C15) & M64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & M64
    z = (z ^ z >> 27) * 0x94D049BB133111EB & M64
    return z ^ z >> 31


def cost(score):
    e = (score + 1).bit_length() - 1
    i, f = divmod((score + 1) << (32 - e) & M32, 2**24)
    return ((32 - e) << 32) - LOG[i] - ((LOG[i + 1] - LOG[i]) * f >> 24)


def distinct(names):
    return list(dict.fromkeys(names))


class Tier:
    def __init__(self, weights, seed=0, vnodes=160, table_size=65537):
        self.listed, self.names, self.weights = list(weights), sorted(weights, key=str.encode), weights
        self.seed, self.vnodes, self.size = seed, vnodes, table_size

    def hash(self, text):
        return xxhash.xxh3_64_intdigest(text.encode(), self.seed)

    def rendezvous(self, k):
        def rank(name):
            n = self.hash(name)
            x = (k ^ n) * 0x9E3779B1 & M32
            x = ((x ^ x >> 16) + ((k ^ n) >> 32)) * 0x85EBCA6B & M32
            score = (x ^ x >> 15) * 0xC2B2AE35 & M32
            return fractions.Fraction(cost(score), self.weights[name]), -score
        return sorted(self.names, key=rank)

    @functools.cached_property
    def points(self):
        return [(draw(self.hash(name), n + 1), name) for name in self.names for n in range(self.vnodes * self.weights[name])]

    def ring(self, k):
        return distinct(name for _, name in sorted(self.points, key=lambda point: (point[0] - k) & M64))

    @functools.cached_property
    def table(self):
        table, top = {}, max(self.weights.values())
        at = {name: draw(self.hash(name), 1) % self.size for name in self.names}
        credit = dict.fromkeys(self.names, top - 1)
        while len(table) < self.size:
            for name in self.names:
                credit[name] += self.weights[name]
                if credit[name] >= top and len(table) < self.size:
                    credit[name] -= top
                    stride = draw(self.hash(name), 2) % (self.size - 1) + 1
                    while at[name] in table:
                        at[name] = (at[name] + stride) % self.size
                    table[at[name]] = name
        return table

    def maglev(self, k):
        slot = k * self.size >> 64
        probes = [slot] + [draw(slot, n) * self.size >> 64 for n in range(1, 33)]
        return distinct([self.table[probe] for probe in probes] + self.rendezvous(draw(slot, 33)))

    def jump(self, k):
        def bucket(x):
            j = 0
            while j < len(self.listed):
                b, x = j, (x * 2862933555777941757 + 1) & M64
                j = int((b + 1) * (2.0**31 / ((x >> 33) + 1)))
            return b
        buckets = [bucket(k)] + [bucket(draw(k, n)) for n in range(1, 33)]
        return distinct([self.listed[b] for b in buckets] + self.listed[buckets[-1]:] + self.listed)

    def modulo(self, k):
        units = [name for name in self.names for _ in range(self.weights[name])]
        return distinct(units[k % len(units):] + units)


def spread(order, zones):
    result = []
    while order:
        first_of_zone = {}
        for name in order:
            first_of_zone.setdefault(zones.get(name) or (name,), name)
        result += first_of_zone.values()
        order = [name for name in order if name not in result]
    return result


def orders(algorithm, settings, backends, down, keys):
    zones = {backend["name"]: backend.get("zone") for backend in backends}
    result = {key: [] for key in keys}
    for backup in (False, True):
        weights = {backend["name"]: backend.get("weight", 1) for backend in backends
                   if backend.get("backup", False) == backup and backend.get("weight", 1)
                   and not (algorithm == "modulo" and backend["name"] in down)}
        tier = Tier(weights, **settings)
        for key in keys if weights else ():
            result[key] += [name for name in spread(getattr(tier, algorithm)(tier.hash(key)), zones) if name not in down]
    return result
