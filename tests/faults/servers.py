"""Ordinary servers under faults, each beside the same server without the rApp.

No load depends on a budget, so both run in step: at each moment the same DUs are served once under the limits that
they really have, and once under none. Both checks use only that simulated truth.
"""

import random

from ddrf_policies import Resources
from ddrf_policies.internal import UNLIMITED
from ddrf_profiling import CpuModel, load_model
from ddrf_simulator import CpuLaw
from tests.faults.parties import PERIOD, Enb
from tests.faults.world import World

FAULTY_PERIODS = 150
PERIODS_TO_LIFT = 60  # ten minutes
# Of the offered RBs. Trying a cut costs something, and so does a margin on cores that are all but full.
CLEARLY_BEHIND = 0.05
A_LITTLE_BEHIND = 0.01
MOST_A_LITTLE_BEHIND = 0.05  # of the servers

LAWS = [
    CpuLaw(),
    CpuLaw(base=52, per_mcs=0.1, per_rb=0.6, per_rb_mcs=0.03, per_ue=0),  # srsRAN
    CpuLaw(base=52.5, per_mcs=0.029, per_rb=0.135, per_ue=0.854),  # OCUDU
]


def model_of(law, times):
    terms = [
        {"coefficient": times * law.base},
        {"mcs": "mcs", "coefficient": times * law.per_mcs},
        {"load": "rb", "coefficient": times * law.per_rb},
        {"load": "rb", "mcs": "mcs", "coefficient": times * law.per_rb_mcs},
        {"load": "ue", "coefficient": times * law.per_ue},
    ]
    return CpuModel(format=1, form="interaction", terms=terms)


class Du(Enb):
    """Its load wavers around a level, which it keeps for some minutes."""

    def __init__(self, world, name):
        super().__init__(world, name)
        self.knows = world.random.choice(["demand", "use", "use", "use and backlog"])
        self.delay = min(self.delay, 8)
        self.crowd_until = self.late_until = self.late_chance = 0.0
        self.is_late_anyway = False

    def draw_load(self):
        super().draw_load()
        self.level = self.rb = self.world.random.choice([3, 15, 40, 60, 90])
        self.usual_ue = self.ue

    def tick(self):
        world = self.world
        world.after(PERIOD, self.tick)
        if not world.calm and world.random.random() < 0.02:
            self.draw_load()
        self.rb = min(self.level * world.random.uniform(0.9, 1.1), self.prbs)
        self.ue = 200 if world.time < self.crowd_until else self.usual_ue
        self.is_late_anyway = world.time < self.late_until and world.random.random() < self.late_chance
        self.report()

    def signs(self):
        signs = super().signs()
        signs["cpu_used"] *= self.world.random.uniform(0.99, 1.01)
        signs["starved"] |= self.is_late_anyway
        return {key: value for key, value in signs.items() if key not in self.world.omitted}

    def be_late(self, seconds, chance):
        self.late_until = self.world.time + seconds
        self.late_chance = chance

    def recover(self):
        super().recover()
        self.crowd_until = self.late_until = 0.0
        self.level = min(self.level, 10)


class Server(World):
    """A wrong model of the operator's own is drawn only where something is measured, since nothing else outranks it."""

    def __init__(self, seed, narrate=lambda *_: None):
        self.lost_cpu = 0.0
        self.offered = self.on_time = self.on_time_without_us = 0.0
        super().__init__(seed, narrate)
        draw = random.Random(f"model {seed}")
        self.omitted = draw.choice([(), (), ("cpu_used",), ("starved",), ("cpu_used", "starved")])
        times = draw.choice([1, 1, 0.5, 2]) if len(self.omitted) < 2 else 1
        self.models = {None: draw.choice([load_model(), model_of(self.law, times)])}

    def run(self):
        """Returns the part of the traffic that the rApp has gained."""
        self.after(self.random.uniform(0, 20), self.rapp.start)
        self.after(0, self.count)
        for _ in range(self.random.randint(3, 15)):
            self.after(self.random.uniform(0, FAULTY_PERIODS * PERIOD), self.fault)
        self.play(FAULTY_PERIODS * PERIOD)
        self.lost_cpu = 0.0
        self.capacity = self.draw_capacity()
        self.calm_down()
        self.play(PERIODS_TO_LIFT * PERIOD)
        cut = {enb.name: enb.limits[0] for enb in self.enbs if enb.limits[0] < enb.prbs}
        assert not cut, f"ten minutes after the faults, the rApp is still cutting: {cut}"
        gain = (self.on_time - self.on_time_without_us) / self.offered
        assert gain >= -CLEARLY_BEHIND, f"the rApp is {-100 * gain:.1f} points behind doing nothing"
        return gain

    def count(self):
        """As everywhere, the traffic of a late DU is lost, whatever made it late."""
        self.after(PERIOD / 4, self.count)
        running = [enb for enb in self.enbs if enb.running]
        assert not any(enb.suspended for enb in running), "a cell was stopped"
        healthy = [enb for enb in running if not enb.is_late_anyway]
        self.offered += sum(enb.rb for enb in running)
        self.on_time += 0 if self.overloaded else sum(enb.carried(enb.limits).rb for enb in healthy)
        self.on_time_without_us += 0 if self.cpu_needed(1) > self.cores + 1e-6 else sum(enb.rb for enb in healthy)

    @property
    def cores(self):
        return self.capacity.cpu - self.lost_cpu

    def draw_enbs(self):
        return [Du(self, f"e{index}") for index in range(self.random.randint(1, 6))]

    def draw_layout(self, draw):
        self.has_rbs = self.has_ues = False
        self.shares_cpu = True
        self.law = draw.choice(LAWS)
        for enb in self.enbs:
            enb.prbs = 100
            enb.law = self.law

    def draw_capacity(self):
        """Enough for the calm load that follows the faults, whatever its UEs and MCS."""
        rbs = self.random.choice([20, 30, 45, 70])
        return Resources(UNLIMITED, len(self.enbs) * self.law.cpu(rbs, 5, 27), UNLIMITED)

    def faults(self, enb):
        """A pin is the operator's own cut, and is left out."""
        draw = self.random
        faults = super().faults(enb) | {
            "observing": lambda: self.rapp.observe(draw.choice([30, 450])),
            "noisy host": lambda: [each.be_late(360, 1) for each in self.enbs],
            "flickering host": lambda: [each.be_late(600, 0.5) for each in self.enbs],
            "flapping DU": lambda: enb.be_late(1000, 0.5),
            "crowd": lambda: setattr(enb, "crowd_until", self.time + 2 * PERIOD),
            "lost cores": lambda: self.lose_cpu(draw.choice([0.05, 0.15]) * self.capacity.cpu, draw.choice([60, 500])),
            "reload": lambda: self.rapp.reload(self.capacity),
        }
        del faults["pin"]
        return faults

    def lose_cpu(self, cpu, seconds):
        self.lost_cpu = cpu
        self.after(seconds, setattr, self, "lost_cpu", 0.0)
