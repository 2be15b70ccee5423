"""The production controller, driven as the service drives it, with a store that can fail and an operator."""

import math
from contextlib import suppress
from typing import NamedTuple

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import as_stated
from ddrf_profiling import load_model
from ddrf_rapp.control import notices, rollout, steering
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import RejectedError
from ddrf_rapp.terms import Capacity
from tests.faults.parties import EPOCH, NOTHING, PERIOD
from tests.support.loop import as_stored

MODELS = {None: load_model()}


class CrashError(Exception):
    pass


class Told(NamedTuple):
    """The newest capacity that the rApp has been told of. `rank` is its place among the announcements, or -1."""

    rank: int
    capacity: Resources


class Rapp:
    def __init__(self, world, settings):
        self.world = world
        self.settings = settings
        self.controller = None
        self.life = self.link = 0
        self.linked = self.synced = self.has_retained = False
        self.store = self.backup = self.crash_at_write = None
        self.store_works = True
        self.store_was_lost = self.ever_lost_store = False
        self.clock_error = 0.0
        self.told = self.stored_told = Told(-1, settings.capacity.amounts)
        self.told_at_issue = {}
        self.issued = {}

    @property
    def now(self):
        return Now(EPOCH + self.world.time + self.clock_error, self.world.time)

    def start(self):
        if self.controller is None:
            self.world.narrate(self.world.time, "rApp starts")
            self.controller = Controller(self.settings, self.world.models)
            self.told = self.stored_told
            if self.store:
                self.controller.restore(as_stored(self.store), self.now)
            holdings = self.store.books.holdings if self.store else {}
            self.issued = {name: holding.budget for name, holding in holdings.items()}
            self.world.after(self.world.random.uniform(0, PERIOD), self.tick, self.life)
            self.link_up()

    def crash(self):
        self.world.narrate(self.world.time, "rApp crashes")
        self.controller = self.crash_at_write = None
        self.linked = self.synced = False
        self.life += 1
        self.world.after(self.world.random.choice([0.5, 5, 90]), self.start)

    # The broker

    def link_up(self):
        world = self.world
        if self.controller and world.broker.up and not self.linked:
            self.linked = self.synced = True
            self.has_retained = False
            self.link += 1
            if lateness := 0 if world.calm else world.random.choice([0, 0, 0, 3, 20]):
                world.after(lateness, self.receive_retained, self.link)
            else:
                self.take_retained()
            notices.sink_up(self.controller.site)
            self.step()

    def link_down(self):
        if self.linked:
            self.linked = False
            notices.sink_lost(self.controller.site)

    def receive_retained(self, link):
        if self.linked and link == self.link:
            self.take_retained()
            self.step()

    def take_retained(self):
        for (kind, name), message in list(self.world.broker.retained.items()):
            self.take(kind, name, message, retained=True)
        self.has_retained = True

    def receive(self, kind, name, message):
        if self.linked:
            self.take(kind, name, message, retained=False)
            if self.controller.is_rolling_out or self.controller.needs_decision:
                self.step()

    def take(self, kind, name, message, retained):
        if kind == "report":
            with suppress(RejectedError):
                self.controller.observe(name, message, self.now, retained)
        elif kind == "status":
            self.world.narrate(self.world.time, "offline", name, "retained" * retained)
            notices.offline(self.controller.site, name, self.now, retained)
        elif kind == "applied":
            notices.applied(self.controller.site, name, message, self.now)
        elif kind == "capacity":
            self.world.narrate(self.world.time, "told", message, "retained" * retained)
            notices.announced(self.controller.site, message, self.now, retained)
            self.learn(Told(self.world.announcements.index(message), message.amounts))
        elif kind == "budget":
            notices.found(self.controller.site, name, message, self.now)
            self.issued[name] = max(self.issued.get(name, message), message, key=lambda budget: budget.seq)
            if message.capacity:
                self.learn(self.told_at_issue[name, message.seq])
        else:
            notices.delivered(self.controller.site, name, message, self.now)

    def learn(self, told):
        if told.rank > self.told.rank:
            self.told = told

    # Deciding

    def tick(self, life, periodic=True):
        if life == self.life:
            if periodic:
                self.world.after(PERIOD, self.tick, life)
            if not self.linked:
                notices.source_outage(self.controller.site, self.now)
            if self.synced:
                self.step(period_is_up=periodic)

    def step(self, period_is_up=False):
        controller = self.controller
        broker = self.world.broker
        notices.await_sink(controller.site)
        if self.has_retained and self.linked:
            notices.sink_read(controller.site)
        step = controller.step(self.now, period_is_up)
        stored = self.save(controller.state(step.budgets)) if step.has_news else True
        dispatch = controller.commit(step, stored, self.now)
        for name, budget in sorted(dispatch.issued.items()):
            self.note_issue(name, budget)
        for name, budget in sorted(dispatch.send.items()):
            self.write()
            if self.linked:
                broker.publish_budget(name, budget)
        for name in sorted(dispatch.clear):
            if self.linked:
                broker.clear_budget(name)
        due = controller.next_settling
        if due < math.inf:
            self.world.after(due - self.world.time + 1e-6, self.tick, self.life, False)

    def note_issue(self, name, budget):
        self.world.narrate(self.world.time, "issued", name, budget.seq, budget.amounts, budget.reason[:50])
        before = self.issued[name].amounts if name in self.issued else NOTHING
        if name in self.issued and self.issued[name].withdrawn:
            before = NOTHING
        if not budget.amounts.fits_in(Resources(*before)):
            assert self.store_works, "an eNB grew although the store cannot be written"
            # A fall of the capacity cannot recall budgets. But once anybody grows, all must fit what the rApp was told.
            self.world.ceiling = self.told.capacity
        self.issued[name] = budget
        self.told_at_issue[name, budget.seq] = self.told

    # The store

    def save(self, state):
        self.write()
        if self.store_works:
            self.store = state
            self.stored_told = self.told
            self.store_was_lost &= state.recovering
        return self.store_works

    def write(self):
        if self.crash_at_write is not None:
            self.crash_at_write -= 1
            if self.crash_at_write < 0:
                raise CrashError

    def break_store(self, seconds):
        self.store_works = False
        self.world.after(seconds, setattr, self, "store_works", True)

    def back_up(self):
        if self.store and not self.store.from_backup:
            self.backup = self.store, self.stored_told

    def lose_store(self, has_backup):
        """Only while the broker has every budget: with both gone, nobody knows what the eNBs hold."""
        retained = {name: each.seq for (kind, name), each in self.world.broker.retained.items() if kind == "budget"}
        if not (self.controller and retained == self.world.highest_seq):
            return
        configured = self.settings.capacity.amounts
        self.store = None
        self.stored_told = Told(-1, configured)
        if has_backup and self.backup:
            state, told = self.backup
            self.store = state.as_backup()
            is_unedited = state.overrides.configured.capacity == configured
            self.stored_told = Told(told.rank, told.capacity if is_unedited else configured)
            if not self.stored_told.capacity.fits_in(configured):
                self.stored_told = Told(-1, told.capacity.at_most(configured))
        self.store_was_lost = self.ever_lost_store = True
        raise CrashError

    # The operator, who is told when the store cannot be written, and so tries again later

    def act(self, change):
        if not (self.controller and self.synced and self.store_works):
            return
        with suppress(InputError):
            change(self.controller.site)
            self.store = self.controller.state()
            self.stored_told = self.told
            self.step()

    def freeze(self, seconds):
        self.act(lambda site: steering.freeze(site, self.now))
        self.world.after(seconds, self.resume)

    def resume(self):
        self.act(lambda site: steering.resume(site, self.now))

    def withdraw(self, seconds):
        def change(site):
            action = steering.withdraw(site, self.now)
            for name, budget in rollout.last_budgets(site).items():
                self.world.enb(name).withdrawn_at = budget.seq
                self.issued[name] = budget
            return action

        self.act(change)
        self.world.after(seconds, self.go_live)

    def observe(self, seconds):
        self.act(lambda site: steering.observe(site, self.now))
        self.world.after(seconds, self.go_live)

    def go_live(self):
        self.act(lambda site: steering.go_live(site, self.now))

    def pin(self, enb, rb, seconds):
        def change(site):
            if enb.name not in site.members:
                raise InputError("it is no member")
            return steering.pin(site, self.now, enb.name, rb, None, enb.ue * bool(rb), self.now.wall + seconds)

        self.act(change)

    def reload(self, capacity):
        def change(site):
            self.settings = self.settings.model_copy(update={"capacity": Capacity(**as_stated(capacity))})
            self.told = Told(self.told.rank, capacity)
            return steering.resize(site, self.now, lambda: self.controller.configure(self.settings, self.world.models))

        self.act(change)

    def end_overrides(self):
        """A pin ends by itself, unless the clock has jumped back since it was made."""
        self.go_live()
        self.resume()
        for name, pin in self.controller.site.overrides.pins.items():
            if pin.until > self.now.wall + 10 * PERIOD:
                self.act(lambda site, name=name: steering.unpin(site, self.now, name))
