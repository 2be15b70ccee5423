"""A seeded world of eNBs, a broker and a store around the production controller, in which everything goes wrong.

Half of the sites are the paper's. The others have several carriers, and some of those share their cores.
After every event, what the simulated eNBs really hold is checked against the capacity and each carrier. Once the
faults stop, each eNB that fits must be running and near its fair share in a stated time.
"""

import heapq
import itertools
import json
import math
import random
from contextlib import suppress
from statistics import fmean

from ddrf_policies import Resources, Site, allocate
from ddrf_policies.internal import UNLIMITED, as_stated
from ddrf_profiling import load_model
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import BudgetMessage, RejectedError
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_simulator import CpuLaw
from tests.faults.parties import EPOCH, PERIOD, Broker, Enb

FAULTY_PERIODS, CALM_PERIODS = 40, 24
LONGEST_WAIT = 120 + CALM_PERIODS  # for an eNB that was suspended twice
NEAR = 0.8
PADDING = 1.075


class CrashError(Exception):
    pass


class World:
    def __init__(self, seed, narrate=lambda *_: None):
        self.random, self.narrate = random.Random(seed), narrate
        self.time, self.events, self.order = 0.0, [], itertools.count()
        self.calm = self.ever_lost_store = False
        self.broker = Broker(self)
        self.enbs = [Enb(self, f"e{index}") for index in range(self.random.randint(2, 5))]
        self.draw_layout(random.Random(-seed - 1))
        self.capacity = self.told = self.stored_told = self.ceiling = self.draw_capacity()
        cells = {
            e.name: {"cell": {"dn": f"DU=1,Cell={e.cell}", "prbs": e.prbs, "sst": i}}
            for i, e in enumerate(self.enbs)
            if e.cell
        }
        self.settings = SiteSettings(
            capacity=as_stated(self.capacity),
            period=PERIOD,
            headroom=self.random.random() < 0.5 or self.shares_cpu,
            shared_cpu=self.shares_cpu,
            enbs=cells,
        )
        self.controller, self.life, self.linked, self.synced = None, 0, False, False
        self.store, self.store_works, self.store_was_lost, self.clock_error = None, True, False, 0.0
        self.crash_at_write, self.issued, self.highest_seq = None, {}, {}

    def run(self):
        self.after(self.random.uniform(0, 20), self.start_rapp)
        if self.random.random() < 0.2:
            self.broker.stop(self.random.uniform(5, 50))
        for _ in range(self.random.randint(5, 25)):
            self.after(self.random.uniform(0, FAULTY_PERIODS * PERIOD), self.fault)
        self.play(FAULTY_PERIODS * PERIOD)
        self.calm_down()
        self.play(CALM_PERIODS * PERIOD)
        for _ in range((LONGEST_WAIT - CALM_PERIODS) // 4):
            if not self.left_out():
                break
            self.play(4 * PERIOD)
        assert not self.left_out(), f"{self.left_out()} would fit, and is not running"
        if self.time > (FAULTY_PERIODS + CALM_PERIODS) * PERIOD:
            self.play(CALM_PERIODS * PERIOD)
        self.check_the_fair_shares()
        if self.shares_cpu:
            self.check_that_overloads_end()
        elif all(enb.knows == "demand" for enb in self.enbs):
            self.check_that_budgets_settle()

    def after(self, delay, action, *arguments):
        heapq.heappush(self.events, (self.time + delay, next(self.order), action, arguments))

    def play(self, seconds):
        end = self.time + seconds
        while self.events and self.events[0][0] <= end:
            self.time, _, action, arguments = heapq.heappop(self.events)
            try:
                action(*arguments)
            except CrashError:
                self.crash()
            held = [sum(enb.held[r] for enb in self.enbs) for r in range(3)]
            assert all(h <= c + 1e-6 for h, c in zip(held, self.ceiling, strict=True)), (
                f"eNBs hold {held} of {self.ceiling}"
            )
            for enb in (enb for enb in self.enbs if enb.prbs):
                on_it = sum(each.held[0] for each in enb.slices)
                assert on_it <= enb.prbs, f"eNBs hold {on_it} RBs of a cell of {enb.prbs}"
        self.time = end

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
        rb, cpu, ue = self.random.randint(5, 25), self.random.uniform(28, 60), self.random.randint(1, 4)
        return Resources(
            rb * count if self.has_rbs else UNLIMITED, cpu * count, ue * count if self.has_ues else UNLIMITED
        )

    @property
    def overloaded(self):
        return sum(enb.carried(enb.held).cpu for enb in self.enbs if any(enb.held)) > self.capacity.cpu + 1e-6

    # The rApp, as the service drives it

    @property
    def now(self):
        return Now(EPOCH + self.time + self.clock_error, self.time)

    def start_rapp(self):
        if self.controller is None:
            self.narrate(self.time, "rApp starts")
            self.controller, self.told = Controller(self.settings, {None: load_model()}), self.stored_told
            if self.store:
                self.controller.restore(self.store, self.now)
            holdings = json.loads(self.store)["holdings"] if self.store else {}
            self.issued = {name: BudgetMessage(**holding["budget"]) for name, holding in holdings.items()}
            self.after(self.random.uniform(0, PERIOD), self.tick, self.life)
            self.link_up()

    def crash(self):
        self.narrate(self.time, "rApp crashes")
        self.controller, self.linked, self.synced, self.crash_at_write = None, False, False, None
        self.life += 1
        self.after(self.random.choice([0.5, 5, 90]), self.start_rapp)

    def link_up(self):
        if self.controller and self.broker.up and not self.linked:
            self.linked = self.synced = True
            for (kind, name), message in list(self.broker.retained.items()):
                self.take(kind, name, message, retained=True)
            self.step(resend=True)

    def link_down(self):
        if self.linked:
            self.linked = False
            self.controller.sink_lost()

    def receive(self, kind, name, message):
        if self.linked:
            self.take(kind, name, message, retained=False)
            if self.controller.in_hand_over or self.controller.needs_decision:
                self.step()

    def take(self, kind, name, message, retained):
        if kind == "report":
            with suppress(RejectedError):
                self.controller.observe(name, message, self.now, retained)
        elif kind == "status":
            self.controller.offline(name, retained)
        elif kind == "applied":
            self.controller.applied(name, message, self.now)
        elif kind == "capacity":
            self.controller.announce(message, retained)
            self.told = message
        elif kind == "budget":
            self.controller.adopt(name, message, self.now)
            self.issued[name] = max(self.issued.get(name, message), message, key=lambda budget: budget.seq)
        else:
            self.controller.delivered(name, message, self.now)

    def tick(self, life, periodic=True):
        if life == self.life:
            if periodic:
                self.after(PERIOD, self.tick, life)
            if not self.linked:
                self.controller.deaf(self.now)
            if self.synced:
                self.step(decide=periodic)

    def step(self, decide=False, resend=False):
        controller = self.controller
        budgets = (controller.decide if decide or controller.needs_decision else controller.hand_over)(
            self.now, self.save
        )
        for name, budget in budgets.items():
            self.note_issue(name, budget)
        if resend:
            budgets = controller.to_resend()
        for name, budget in budgets.items():
            self.write()
            if self.linked:
                self.broker.publish_budget(name, budget)
        if (due := controller.next_settling) is not None:
            self.after(due - self.time + 1e-6, self.tick, self.life, False)

    def note_issue(self, name, budget):
        self.narrate(self.time, "issued", name, budget.seq, budget.amounts)
        before = self.issued[name].amounts if name in self.issued else (0, 0, 0)
        if any(new > old + 1e-9 for new, old in zip(budget.amounts, before, strict=True)):
            assert self.store_works, "an eNB grew although the store cannot be written"
            # A fall of the capacity cannot recall budgets. But once anybody grows, all must fit what the rApp was told.
            self.ceiling = self.told
        self.issued[name] = budget

    def save(self, state):
        self.write()
        if self.store_works:
            self.store, self.stored_told, self.store_was_lost = state, self.told, False
        return self.store_works

    def write(self):
        if self.crash_at_write is not None:
            self.crash_at_write -= 1
            if self.crash_at_write < 0:
                raise CrashError

    # Faults

    def fault(self):
        enb, draw = self.random.choice(self.enbs), self.random
        faults = {
            "crash before a write": lambda: setattr(self, "crash_at_write", draw.randint(0, 6)),
            "broker outage": lambda: self.broker.stop(draw.choice([1, 15, 100])),
            "full disk": lambda: self.break_store(draw.choice([5, 40])),
            "lost store": self.lose_store,
            "new capacity": lambda: self.announce(self.draw_capacity()),
            "rApp clock jumps": lambda: setattr(self, "clock_error", draw.choice([-3600, -20, 20, 3600])),
            "eNB clock jumps": lambda: setattr(enb, "clock_error", draw.choice([-7200, -25, 25, 7200])),
            "deaf eNB": lambda: enb.deafen(draw.choice([15, 80])),
            "silent eNB": lambda: setattr(enb, "silent_until", self.time + draw.choice([25, 100])),
            "eNB stops": lambda: enb.stop(draw.choice([20, 100])),
        }
        name = draw.choice(list(faults))
        self.narrate(self.time, "FAULT", name, enb.name)
        faults[name]()

    def break_store(self, seconds):
        self.store_works = False
        self.after(seconds, setattr, self, "store_works", True)

    def lose_store(self):
        """Only while the broker has every budget: with both gone, nobody knows what the eNBs hold."""
        retained = {name: budget.seq for (kind, name), budget in self.broker.retained.items() if kind == "budget"}
        if self.controller and retained == self.highest_seq:
            self.store, self.store_was_lost, self.stored_told = None, True, self.settings.capacity.amounts
            self.ever_lost_store = True
            raise CrashError

    def announce(self, capacity):
        self.capacity = capacity
        self.broker.publish("capacity", "", capacity, retain=True)

    # The end

    def calm_down(self):
        self.narrate(self.time, "calm")
        self.calm, self.crash_at_write, self.store_works = True, None, True
        self.broker.start()
        self.announce(self.capacity)
        self.after(0, self.start_rapp)
        for enb in self.enbs:
            enb.recover()
            # Only the store knew that it never acknowledges. The rApp raises an alert, and an operator restarts it.
            if self.ever_lost_store and not enb.acknowledges:
                self.after(3 * PERIOD, lambda enb=enb: enb.suspended and enb.stop(1))

    def left_out(self):
        """The eNBs that do not run although they would fit, even at an MCS that they cannot report while stopped."""
        ues = {e: 1 if self.has_ues else e.ue for e in self.enbs}
        demands = [e.as_enb(1, ues[e], e.mcs if any(e.held) else 28, running=any(e.held)) for e in self.enbs]
        budgets = allocate(Site(self.capacity, demands)).budgets
        return [e.name for e, b in zip(self.enbs, budgets, strict=True) if b.state != "suspended" and not any(e.held)]

    def check_the_fair_shares(self):
        running = [enb for enb in self.enbs if any(enb.held)]
        seen, recalled = [], False
        for _ in range(8):  # the budget of an eNB that reports only use goes on probing
            self.play(PERIOD)
            seen.append([enb.carried(enb.held).rb for enb in running])
            recalled |= any(
                any(self.issued[e.name].amounts) for e in self.enbs if e not in running and e.name in self.issued
            )
        if recalled or not all(any(enb.held) for enb in running):  # one that only just fits has been called back
            self.play(CALM_PERIODS * PERIOD)
            return self.check_the_fair_shares()
        for enb, *rbs in zip(running, *seen, strict=True):
            fair = min(self.fair_share(enb, running, *each) for each in itertools.product((False, True), repeat=3))
            assert fmean(rbs) >= NEAR * fair - 1, f"{enb.name} carries {fmean(rbs):.1f}, and could {fair:.1f}"
        assert all(sum(enb.held[r] for enb in self.enbs) <= self.capacity[r] + 1e-6 for r in range(3))
        return None

    def fair_share(self, enb, running, probing, ample_slots, padded):
        """The RBs that it would carry under the policy's answer, but for the last UE, which may go by a tie.

        With `probing`, the others that report only use are taken to want twice as much: nobody can know.
        With `ample_slots`, no neighbour leaves RBs for want of a UE slot. Those are a windfall, and not its due.
        With `padded`, its own RBs count a little higher if it reports only use, as they must for a cap to show.
        """
        times = {e: 2 if probing and e is not enb and e.knows != "demand" else 1 for e in running}
        demands = [
            e.as_enb(max(e.rb * times[e], 1), e.ue * (times[e] if e.knows == "admitted use" and self.has_ues else 1))
            for e in running
        ]
        if padded and enb.knows != "demand":
            demands[running.index(enb)] = enb.as_enb(max(math.ceil(enb.rb * PADDING), 1), enb.ue)
        capacity = self.capacity._replace(ue=1000) if ample_slots and self.has_ues else self.capacity
        if self.shares_cpu:  # overloads during the faults have taken some of the CPU out of use
            capacity = capacity._replace(cpu=capacity.cpu * self.controller.view(self.now).usable)
        allocation = allocate(Site(capacity, demands))
        rb, cpu, ue = allocation.budgets[running.index(enb)].amounts
        last_ue = CpuLaw.per_ue * ("cpu" in allocation.congested and self.has_ues)
        return enb.carried((rb, cpu - last_ue, max(ue - 1, 1))).rb

    def check_that_overloads_end(self):
        overloaded = [self.play(PERIOD) or self.overloaded for _ in range(10)]
        assert sum(overloaded) <= 1, f"the cores are overloaded in {sum(overloaded)} of 10 periods"

    def check_that_budgets_settle(self):
        """On the policy's answer for some order of the ties, and then change only when equals take their turn."""
        changes = 0
        for _ in range(3):
            before = dict(self.highest_seq)
            self.play(5 * PERIOD)
            changes += before != self.highest_seq
            if before == self.highest_seq:
                self.check_the_policys_answer()
        assert changes < 3, "budgets still change under steady demand"

    def check_the_policys_answer(self):
        running, answers = [enb for enb in self.enbs if any(enb.held)], []
        for order in itertools.permutations(running):
            demands = [e.as_enb(max(e.rb, 1), e.ue)._replace(id=str(index)) for index, e in enumerate(order)]
            answers.append([budget.amounts for budget in allocate(Site(self.capacity, demands)).budgets])
            gaps = [
                held - due for e, b in zip(order, answers[-1], strict=True) for held, due in zip(e.held, b, strict=True)
            ]
            if min(gaps, default=0) > -1e-6 and (self.settings.headroom or max(gaps, default=0) < 1e-6):
                return
        raise AssertionError(f"they settled on {[enb.held for enb in running]}, not {answers[0]}")
