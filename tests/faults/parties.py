"""The broker and the eNBs of the fault simulation. An eNB does what docs/mqtt.md asks of it, and no more."""

import random
from functools import lru_cache

from ddrf_policies import Resources
from ddrf_rapp.control.messages import Report
from ddrf_simulator.hardware import CpuLaw, Load, SliceLaw
from tests.support.sites import enb as plain_enb

PERIOD = 10.0
EPOCH = 1_800_000_000.0
NOTHING = (0, 0, 0)


@lru_cache(256)  # every check asks again, for every eNB
def _carried(cell, slices, load, limits, is_rigid):
    law = SliceLaw(cell=cell, slices=slices)
    return (law.carry_rigidly if is_rigid else law.carry)(Load(*load), Resources(*limits))


class Broker:
    """Reports may come late, twice or out of order, and so may budgets to eNBs that acknowledge them."""

    def __init__(self, world):
        self.world = world
        self.up = True
        self.life = 0
        self.retained = {}
        self.losses = random.Random(repr(world.random.getstate()))  # of acknowledgements, which need no QoS
        self.past = []  # every message to the rApp, with whether it was retained

    def stop(self, seconds):
        """It comes back as it was, or empty, or with an older copy of a capacity or a report."""
        draw = self.world.random
        self.up = False
        self.life += 1
        if draw.random() < 0.5 and not self.world.rapp.store_was_lost:
            self.retained = {}
        older = [each for each in self.past if each[3] and each[0] != "status"]
        for kind, name, message, _ in draw.sample(older, min(len(older), draw.choice([0, 3]))):
            self.retained[kind, name] = message
        if capacities := [each for each in older if each[0] == "capacity" and draw.random() < 0.3]:
            self.retained["capacity", ""] = capacities[0][2]
        self.world.rapp.link_down()
        self.world.after(seconds, self.start)

    def start(self):
        if not self.up:
            self.up = True
            self.world.after(self.world.random.uniform(0, 3), self.world.rapp.link_up)
            for enb in self.world.enbs:
                self.world.after(0.01, enb.subscribe)

    def publish(self, kind, name, message, retain=False, prompt=True):
        if not self.up or (kind == "applied" and not self.world.calm and self.losses.random() < 0.4):
            return
        self.past.append((kind, name, message, retain))
        if retain:
            self.retained[kind, name] = message
        for delay in [0.05] if prompt else self.delays():
            self.pass_on(delay, self.world.rapp.receive, kind, name, message)

    def replay(self):
        """As a bridge does, with old messages that look live. Only a time, or a report after it, can give one away."""
        world = self.world
        kind = world.random.choice(["status", "capacity", "report", "applied"])
        if not (self.up and (past := [each for each in self.past if each[0] == kind])):
            return
        _, name, message, _ = world.random.choice(past)
        if (kind == "capacity" and message.time is None) or (kind == "status" and not world.enb(name).is_reporting):
            return
        self.pass_on(0.05, world.rapp.receive, kind, name, message)
        if kind == "status":
            world.enb(name).report(prompt=True)

    def publish_budget(self, name, budget):
        world = self.world
        self.retained["budget", name] = budget
        world.highest_seq[name] = max(world.highest_seq.get(name, 0), budget.seq)
        enb = world.enb(name)
        for delay in self.delays() if enb.acknowledges else [0.05]:
            self.pass_on(delay, enb.receive, budget, enb.life)
        self.pass_on(0.02, world.rapp.receive, "delivered", name, budget.seq)

    def clear_budget(self, name):
        self.retained.pop(("budget", name), None)
        self.world.highest_seq.pop(name, None)

    def delays(self):
        draw = self.world.random
        if self.world.calm or draw.random() < 0.85:
            return [0.05]
        return [draw.choice([0.05, 3, 25, 70]) for _ in range(draw.randint(1, 2))]

    def pass_on(self, delay, action, *arguments):
        life = self.life
        self.world.after(delay, lambda: life == self.life and action(*arguments))


class Enb:
    """One that never acknowledges keeps the one promise that it must: it applies a budget within `settle`.

    When it is suspended it acknowledges that once, stops, and says nothing until its next budget. Some say `offline`.
    """

    def __init__(self, world, name):
        draw = world.random
        self.world = world
        self.name = name
        self.acknowledges = draw.random() < 0.7
        self.delay = draw.choice([0, 0, 1, 8, 30] if self.acknowledges else [0, 1, 8])
        self.retains = draw.random() < 0.3
        self.knows = draw.choice(["demand", "demand", "directions", "use", "use and backlog", "admitted use"])
        self.is_rigid = draw.random() < 0.3
        self.announces_stop = draw.random() < 0.5
        self.running = self.listening = True
        self.suspended = self.is_offline = self.is_free = self.was_starved = False
        self.held = NOTHING
        self.applied = self.life = self.withdrawn_at = 0
        self.deaf_until = self.silent_until = self.breach_until = self.clock_error = 0.0
        self.cell = self.prbs = None
        self.law = CpuLaw()
        self.lease = None  # the fallback of its budget, and when that begins
        self.draw_load()
        world.after(draw.uniform(0, 3 * PERIOD), self.tick)

    def draw_load(self):
        draw = self.world.random
        self.rb = draw.choice([0, 3, 15, 40, 90])
        self.ue = draw.randint(1, 5)
        self.mcs = draw.randint(1, 27)

    def tick(self):
        self.world.after(PERIOD, self.tick)
        if not (self.world.calm or self.suspended) and self.world.random.random() < 0.3:
            self.draw_load()
        self.report()

    @property
    def is_reporting(self):
        return self.running and not self.suspended and self.world.time >= self.silent_until

    @property
    def counted(self):
        """What it holds. From the moment that its limits are withdrawn, that is nothing until its next budget."""
        return self.held if self.applied > self.withdrawn_at else NOTHING

    @property
    def tells_demand(self):
        return self.knows in ("demand", "directions")

    def report(self, prompt=False):
        if self.is_reporting:
            stamp = EPOCH + self.world.time + self.clock_error
            applied = self.applied if self.acknowledges else None
            report = Report(time=stamp, applied=applied, prbs=self.prbs, **self.load() | self.signs())
            self.world.broker.publish("report", self.name, report, self.retains, prompt)

    @property
    def slices(self):
        """The eNBs on its cell, itself included."""
        return [each for each in self.world.enbs if each is self or (self.cell and each.cell == self.cell)]

    def as_enb(self, rb, ue, mcs=None, **terms):
        return plain_enb(self.name, rb, ue, mcs or self.mcs, max_rb=self.prbs, cell=self.cell, prbs=self.prbs, **terms)

    def carried(self, budget):
        slices = sum(each is self or any(each.held) for each in self.slices) if self.cell else 1
        rb, cpu, ue = budget
        limits = rb, 1e9 if self.world.shares_cpu else cpu, ue if self.world.has_ues else 1000
        return _carried(self.law, slices, (self.rb, self.ue, self.mcs), limits, self.world.shares_cpu or self.is_rigid)

    @property
    def limits(self):
        unlimited = self.is_free or self.world.time < self.breach_until or (self.world.shares_cpu and not self.applied)
        if self.lease and self.world.time >= self.lease[1] and not unlimited:
            return (self.lease[0], *self.held[1:])
        return (self.prbs or 1000, 1e9, 1000) if unlimited else self.held

    def load(self):
        if self.knows == "demand":
            return {"rb": self.rb, "ue": self.ue, "mcs": self.mcs}
        if self.knows == "directions":
            return {"rb_dl": self.rb, "rb_ul": self.rb / 3, "mcs_dl": self.mcs, "mcs_ul": self.mcs, "ue": self.ue}
        rb, ue, *_ = self.carried(self.limits)
        if self.knows == "admitted use" and self.world.has_ues:
            return {"rb_used": rb, "ue": min(self.ue, self.limits[2]), "mcs": self.mcs}
        waiting = {}
        if self.knows == "use and backlog":  # of the UEs that it has admitted
            waiting["backlog"] = 1e6 * (rb < self.rb * ue / self.ue - 1e-6)
        return {"rb_used": rb, "ue": self.ue, "ue_used": ue, "mcs": self.mcs} | waiting

    def signs(self):
        signs = {}
        if self.world.shares_cpu:
            part = min(self.world.cores / max(self.world.cpu_needed(), 1e-9), 1)
            signs = {"starved": part < 1, "cpu_used": part * self.carried(self.limits).cpu}
        elif self.is_rigid:
            signs["starved"] = any(self.held) and self.carried(self.limits).starved
            self.was_starved |= signs["starved"]
        if self.world.time < self.breach_until:
            signs |= {"breach": "its cap does not bind", "rb_used": self.carried(self.limits).rb}
        return signs

    def subscribe(self):
        broker = self.world.broker
        if broker.up and self.running and not self.listening:
            # The rule for an eNB that said offline: withdraw that and report, before taking up a budget.
            broker.retained.pop(("status", self.name), None)
            self.silent_until = 0.0
            self.report(prompt=True)
            broker.pass_on(1, self.listen, self.life)
        elif broker.up and ("budget", self.name) in broker.retained:
            self.receive(broker.retained["budget", self.name], self.life)

    def listen(self, life):
        if life == self.life:
            self.listening = True
            self.life += 1  # what was sent while it was down never arrives
            self.subscribe()

    def receive(self, budget, life):
        if self.listening and life == self.life and self.world.time >= self.deaf_until:
            self.world.after(self.delay, self.apply, budget, life)

    def apply(self, budget, life):
        if life != self.life or budget.seq <= self.applied:
            return
        if self.is_offline and any(budget.amounts):
            # It said offline, so it follows the rule for starting again.
            self.suspended = self.is_offline = self.listening = False
            self.life += 1
            self.applied = 0
            self.subscribe()
            return
        self.world.narrate(self.world.time, "applied", self.name, budget.seq, budget.amounts)
        self.applied = budget.seq
        self.is_free = bool(budget.withdrawn)
        self.held = NOTHING if self.is_free else budget.amounts
        self.lease = budget.fallback and (budget.fallback.rb, self.world.time + budget.fallback.after)
        was_suspended = self.suspended
        self.suspended = budget.state == "suspended" and not budget.released
        if self.suspended and not was_suspended and self.announces_stop:
            self.is_offline = True
            self.world.broker.publish("status", self.name, "offline")
        self.is_offline &= self.suspended
        if self.acknowledges and self.suspended:
            self.world.broker.publish("applied", self.name, self.applied)
        elif self.acknowledges:
            self.report()

    def deafen(self, seconds):
        if self.acknowledges:
            self.deaf_until = self.world.time + seconds
            self.world.after(seconds + 0.01, self.subscribe)

    def stop(self, seconds):
        if self.running:
            self.running = self.listening = self.suspended = self.is_offline = self.is_free = False
            self.held = NOTHING
            self.applied = 0
            self.life += 1
            self.world.broker.publish("status", self.name, "offline", retain=self.retains)
            self.world.after(seconds, self.start)

    def start(self):
        self.running = True
        self.subscribe()

    def recover(self):
        self.deaf_until = self.silent_until = self.breach_until = 0.0
        self.delay = min(self.delay, 8)
        self.world.after(1, self.start)
