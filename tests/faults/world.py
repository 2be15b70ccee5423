"""A seeded world of eNBs, a broker and a store around the production controller, in which everything goes wrong.

Half of the sites are the paper's. The others have several carriers, and some of those share their cores.
After every event, what the simulated eNBs really hold is checked against the capacity and each carrier. Once the
faults stop, the promises of `promises.py` are checked.
"""

import heapq
import itertools
import random

from ddrf_policies import Resources
from ddrf_policies.internal import UNLIMITED, as_stated
from ddrf_rapp.control.messages import Announcement
from ddrf_rapp.service.settings import SiteSettings
from tests.faults.parties import EPOCH, PERIOD, Broker, Enb
from tests.faults.promises import CALM_PERIODS, check_promises
from tests.faults.rapp import MODELS, CrashError, Rapp

FAULTY_PERIODS = 40


class World:
    models = MODELS

    def __init__(self, seed, narrate=lambda *_: None):
        self.random = random.Random(seed)
        self.narrate = narrate
        self.time = 0.0
        self.events = []
        self.order = itertools.count()
        self.calm = False
        self.checked = None
        self.broker = Broker(self)
        self.enbs = self.draw_enbs()
        self.draw_layout(random.Random(-seed - 1))
        self.capacity = self.ceiling = self.draw_capacity()
        self.stamps_capacity = self.random.random() < 0.5
        self.announcements = []
        self.highest_seq = {}
        cells = {
            enb.name: {"cell": {"dn": f"DU=1,Cell={enb.cell}", "prbs": enb.prbs, "sst": index}}
            for index, enb in enumerate(self.enbs)
            if enb.cell
        }
        settings = SiteSettings(
            capacity=as_stated(self.capacity),
            period=PERIOD,
            headroom=self.random.random() < 0.5 or self.shares_cpu,
            shared_cpu=self.shares_cpu,
            enbs=cells,
        )
        self.rapp = Rapp(self, settings)

    def run(self):
        """Returns, for each eNB that runs at the end, whether it has its fair share."""
        self.after(self.random.uniform(0, 20), self.rapp.start)
        if self.random.random() < 0.2:
            self.broker.stop(self.random.uniform(5, 50))
        for _ in range(self.random.randint(5, 30)):
            self.after(self.random.uniform(0, FAULTY_PERIODS * PERIOD), self.fault)
        self.play(FAULTY_PERIODS * PERIOD)
        self.calm_down()
        self.play(CALM_PERIODS * PERIOD)
        return check_promises(self)

    def enb(self, name):
        return next(enb for enb in self.enbs if enb.name == name)

    def after(self, delay, action, *arguments):
        heapq.heappush(self.events, (self.time + delay, next(self.order), action, arguments))

    def play(self, seconds):
        end = self.time + seconds
        while self.events and self.events[0][0] <= end:
            self.time, _, action, arguments = heapq.heappop(self.events)
            try:
                action(*arguments)
            except CrashError:
                self.rapp.crash()
            if (state := (self.ceiling, [enb.counted for enb in self.enbs])) != self.checked:
                self.checked = state
                self.check_the_rule()
        self.time = end

    def check_the_rule(self):
        held = [sum(each) for each in zip(*(enb.counted for enb in self.enbs), strict=True)]
        fitting = all(total <= most + 1e-6 for total, most in zip(held, self.ceiling, strict=True))
        assert fitting, f"eNBs hold {held} of {self.ceiling}"
        for enb in (enb for enb in self.enbs if enb.prbs):
            on_it = sum(each.counted[0] for each in enb.slices)
            assert on_it <= enb.prbs, f"eNBs hold {on_it} RBs of a cell of {enb.prbs}"

    def draw_enbs(self):
        return [Enb(self, f"e{index}") for index in range(self.random.randint(2, 5))]

    def draw_layout(self, draw):
        """A cell that is named is in the settings, and may have slices. Any other is known from its eNB's reports."""
        self.has_rbs = draw.random() < 0.5
        self.has_ues = self.has_rbs or draw.random() < 0.5
        self.shares_cpu = not self.has_ues and draw.random() < 0.5
        sizes = {"hill": draw.choice([25, 50, 100]), "port": draw.choice([25, 50, 100])}
        for enb in () if self.has_rbs else self.enbs:
            enb.cell = draw.choice(["hill", "hill", "port", None])
            enb.prbs = sizes.get(enb.cell) or draw.choice([25, 50, 100])

    def draw_capacity(self):
        count = len(self.enbs)
        rb = self.random.randint(5, 25) * count
        cpu = self.random.uniform(28, 60) * count
        ue = self.random.randint(1, 4) * count
        return Resources(rb if self.has_rbs else UNLIMITED, cpu, ue if self.has_ues else UNLIMITED)

    @property
    def cores(self):
        """The CPU that the site really has."""
        return self.capacity.cpu

    def cpu_needed(self, part_of_the_rbs=None):
        """On shared cores, what the load costs under the limits in force, or with none and this part of its RBs."""
        if part_of_the_rbs is None:
            return sum(enb.carried(enb.limits).cpu for enb in self.enbs if enb.running and not enb.suspended)
        return sum(enb.carried((part_of_the_rbs * min(enb.rb, enb.prbs), 1, 1)).cpu for enb in self.enbs if enb.running)

    @property
    def overloaded(self):
        return self.cpu_needed() > self.cores + 1e-6

    def fault(self):
        enb = self.random.choice(self.enbs)
        faults = self.faults(enb)
        name = self.random.choice(list(faults))
        self.narrate(self.time, "FAULT", name, enb.name)
        faults[name]()

    def faults(self, enb):
        draw = self.random
        rapp = self.rapp
        return {
            "crash before a write": lambda: setattr(rapp, "crash_at_write", draw.randint(0, 6)),
            "crash": lambda: rapp.controller and rapp.crash(),
            "broker outage": lambda: self.broker.stop(draw.choice([1, 15, 100])),
            "replay": self.broker.replay,
            "full disk": lambda: rapp.break_store(draw.choice([5, 40])),
            "backup": rapp.back_up,
            "lost store": lambda: rapp.lose_store(has_backup=draw.random() < 0.6),
            "new capacity": lambda: self.announce(self.draw_capacity()),
            "new capacity, not retained": lambda: self.announce(self.draw_capacity(), retain=False),
            "reload": lambda: rapp.reload(self.draw_capacity()),
            "freeze": lambda: rapp.freeze(draw.choice([15, 100])),
            "withdrawal": lambda: rapp.withdraw(draw.choice([1, 30])),
            "pin": lambda: rapp.pin(enb, draw.choice([0, 2, 10]), draw.choice([15, 100])),
            "rApp clock jumps": lambda: setattr(rapp, "clock_error", draw.choice([-3600, -20, 20, 3600])),
            "eNB clock jumps": lambda: setattr(enb, "clock_error", draw.choice([-7200, -25, 25, 7200])),
            "deaf eNB": lambda: enb.deafen(draw.choice([15, 80])),
            "silent eNB": lambda: setattr(enb, "silent_until", self.time + draw.choice([25, 100])),
            "eNB in breach": lambda: setattr(enb, "breach_until", self.time + draw.choice([15, 60])),
            "eNB stops": lambda: enb.stop(draw.choice([20, 100, 200])),
        }

    def announce(self, capacity, retain=True):
        self.capacity = capacity
        message = Announcement(**as_stated(capacity), time=EPOCH + self.time if self.stamps_capacity else None)
        # Without a time, a capacity that is announced again looks as it did before. Its newest place counts.
        self.announcements = [each if each != message else None for each in self.announcements] + [message]
        self.broker.publish("capacity", "", message, retain=retain)

    def calm_down(self):
        self.narrate(self.time, "calm")
        self.calm = self.rapp.store_works = True
        self.rapp.crash_at_write = None
        self.broker.start()
        self.after(0, self.rapp.start)
        self.after(4, self.rapp.end_overrides)
        self.after(2.1 * PERIOD, self.announce, self.capacity)  # when the last retained message has come
        for enb in self.enbs:
            enb.recover()
            # Only the store knew that it never acknowledges. The rApp raises an alert, and an operator restarts it.
            if self.rapp.ever_lost_store and not enb.acknowledges:
                self.after(3 * PERIOD, lambda enb=enb: enb.suspended and enb.stop(1))
