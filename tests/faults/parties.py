"""The broker and the eNBs of the fault simulation."""

from ddrf_policies import Resources
from ddrf_rapp.control.messages import Report
from ddrf_simulator.hardware import CpuLaw, Load, SliceLaw
from tests.support.sites import enb as plain_enb

PERIOD = 10.0
EPOCH = 1_800_000_000.0
NOTHING = (0, 0, 0)


class Broker:
    """Reports may come late, twice or out of order, and so may budgets to eNBs that acknowledge them."""

    def __init__(self, world):
        self.world, self.up, self.life, self.retained = world, True, 0, {}

    def stop(self, seconds):
        self.up, self.life = False, self.life + 1
        if self.world.random.random() < 0.6 and not self.world.store_was_lost:
            self.retained = {}
        self.world.link_down()
        self.world.after(seconds, self.start)

    def start(self):
        if not self.up:
            self.up = True
            self.world.after(self.world.random.uniform(0, 3), self.world.link_up)
            for enb in self.world.enbs:
                self.world.after(0.01, enb.subscribe)

    def publish(self, kind, name, message, retain=False, prompt=True):
        if not self.up:
            return
        if retain:
            self.retained[kind, name] = message
        for delay in [0.05] if prompt else self.delays():
            self.pass_on(delay, self.world.receive, kind, name, message)

    def publish_budget(self, name, budget):
        world = self.world
        self.retained["budget", name] = budget
        world.highest_seq[name] = max(world.highest_seq.get(name, 0), budget.seq)
        enb = next(enb for enb in world.enbs if enb.name == name)
        for delay in self.delays() if enb.acknowledges else [0.05]:
            self.pass_on(delay, enb.receive, budget, enb.life)
        self.pass_on(0.02, world.receive, "delivered", name, budget.seq)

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

    When it is suspended it stops, and reports nothing until its next budget. Some say `offline` then.
    """

    def __init__(self, world, name):
        self.world, self.name, draw = world, name, world.random
        self.acknowledges = draw.random() < 0.7
        self.delay = draw.choice([0, 0, 1, 8, 30] if self.acknowledges else [0, 1, 8])
        self.retains = draw.random() < 0.3
        self.knows = draw.choice(["demand", "demand", "use", "admitted use"])
        self.announces_stop, self.suspended, self.is_offline = draw.random() < 0.5, False, False
        self.held, self.applied, self.life, self.running, self.listening = NOTHING, 0, 0, True, True
        self.deaf_until = self.silent_until = self.clock_error = 0.0
        self.cell = self.prbs = None
        self.draw_load()
        world.after(draw.uniform(0, 3 * PERIOD), self.tick)

    def draw_load(self):
        draw = self.world.random
        self.rb, self.ue, self.mcs = draw.choice([0, 3, 15, 40, 90]), draw.randint(1, 5), draw.randint(1, 27)

    def tick(self):
        self.world.after(PERIOD, self.tick)
        if not (self.world.calm or self.suspended) and self.world.random.random() < 0.3:
            self.draw_load()
        self.acknowledge() if self.suspended else self.report()

    def report(self, prompt=False):
        world = self.world
        if self.running and not self.suspended and world.time >= self.silent_until:
            stamp, applied = EPOCH + world.time + self.clock_error, self.applied if self.acknowledges else None
            report = Report(time=stamp, mcs=self.mcs, applied=applied, prbs=self.prbs, **self.load())
            world.broker.publish("report", self.name, report, self.retains, prompt)

    @property
    def slices(self):
        """The eNBs on its cell, itself included."""
        return [each for each in self.world.enbs if each is self or (self.cell and each.cell == self.cell)]

    def as_enb(self, rb, ue, mcs=None, **terms):
        return plain_enb(self.name, rb, ue, mcs or self.mcs, max_rb=self.prbs, cell=self.cell, prbs=self.prbs, **terms)

    def carried(self, budget):
        law = SliceLaw(cell=CpuLaw(), slices=sum(each is self or any(each.held) for each in self.slices))
        load, (rb, cpu, ue) = Load(self.rb, self.ue, self.mcs), budget
        limits = Resources(rb, cpu, ue if self.world.has_ues else 1000)
        return law.carry_rigidly(load, limits._replace(cpu=1e9)) if self.world.shares_cpu else law.carry(load, limits)

    def load(self):
        signs = {"starved": self.world.overloaded} if self.world.shares_cpu else {}
        if self.knows == "demand":
            return {"rb": self.rb, "ue": self.ue} | signs
        rb, ue, *_ = self.carried(self.held)
        if self.knows == "use" or not self.world.has_ues:
            return {"rb_used": rb, "ue": self.ue, "ue_used": ue} | signs
        return {"rb_used": rb, "ue": min(self.ue, self.held[2])}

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
            self.listening, self.life = True, self.life + 1  # what was sent while it was down never arrives
            self.subscribe()

    def receive(self, budget, life):
        if self.listening and life == self.life and self.world.time >= self.deaf_until:
            self.world.after(self.delay, self.apply, budget, life)

    def apply(self, budget, life):
        if life == self.life and budget.seq > self.applied and self.is_offline and any(budget.amounts):
            # It said offline, so it follows the rule for starting again.
            self.suspended, self.is_offline, self.listening, self.life = False, False, False, self.life + 1
            self.applied = 0
            self.subscribe()
        elif life == self.life and budget.seq > self.applied:
            self.world.narrate(self.world.time, "applied", self.name, budget.seq, budget.amounts)
            self.held, self.applied = budget.amounts, budget.seq
            self.suspended, was_suspended = (budget.state == "suspended" and not budget.released, self.suspended)
            if self.suspended and not was_suspended and self.announces_stop:
                self.is_offline = True
                self.world.broker.publish("status", self.name, "offline")
            self.is_offline &= self.suspended
            self.acknowledge()

    def acknowledge(self):
        """Its agent goes on saying what is in force while the eNB itself is stopped."""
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
            self.running, self.listening, self.held, self.applied, self.life = False, False, NOTHING, 0, self.life + 1
            self.suspended = self.is_offline = False
            self.world.broker.publish("status", self.name, "offline", retain=self.retains)
            self.world.after(seconds, self.start)

    def start(self):
        self.running = True
        self.subscribe()

    def recover(self):
        self.deaf_until = self.silent_until = 0.0
        self.delay = min(self.delay, 8)
        self.world.after(1, self.start)
