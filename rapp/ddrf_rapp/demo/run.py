"""`ddrf demo`: profile a simulated site, fit its model, and budget it with the real service over MQTT."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from secrets import token_hex
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ddrf_policies.internal import capacity_of
from ddrf_profiling import fit_model
from ddrf_rapp.control.status import SiteStatus
from ddrf_rapp.demo.broker import embedded_broker
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.simulation.closed_loop import PLANNED, UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.mqtt import LiveSites
from ddrf_rapp.tasks import Tasks
from ddrf_rapp.terms import Capacity, spelt
from ddrf_simulator import profiling_sweep, synthetic_trace
from ddrf_simulator.internal import BENCH_LAW, Outcome, SimulatedSite

SITE = "demo"
SERVER = "server"
STEPS = 96
CAPACITY = Capacity(rb=90, cpu=345, ue=18)

_CORES = capacity_of(None, 370, None)  # of the server
_USUAL_MCS = 15
_CELL_PRBS = 100
_BUSIER = 3  # times the day's load, on the server with shared cores
_STEPS_TO_THE_PEAK = 10  # where a server that is left running begins, so that its overload shows at once
_PERIOD = 0.125
_LINGERING_PERIOD = 1.0


class DemoDisplay(NamedTuple):
    """Where the demo sends a sentence on each stage, the site's status after each step, and the result."""

    say: Callable[[str], None]
    show: Callable[[int, SiteStatus], None]
    conclude: Callable[[dict[str, Any]], None]


def run_demo(display: DemoDisplay, listen: str, keep_running: bool) -> None:
    """Fit a model, serve a simulated day through an embedded broker, and compare the outcome with the baselines."""
    tasks = Tasks()
    tasks.stop_on_signals()
    model = fit_model(profiling_sweep(BENCH_LAW))
    assert model.fit
    cost = model.cost(_USUAL_MCS)
    display.say(
        f"1. Profile. One simulated eNB was measured under {model.fit.samples} loads, and a model was fitted that\n"
        f"   predicts its CPU within {model.fit.rmse:.1f} points. One core is 100.\n\n"
        f"2. Dependency. At MCS {_USUAL_MCS}, an eNB needs {cost.idle:.0f} CPU to run at all, "
        f"{cost.per_rb:.2f} for each resource block (RB)\n   and {cost.per_ue:.1f} for each user (UE). "
        "RBs and UEs without that CPU are of no use.\n"
    )

    trace = synthetic_trace(enbs=8, steps=STEPS)
    site = SimulatedSite(trace, BENCH_LAW)
    outcome = Outcome(trace)
    experiment = Experiment(trace, model, BENCH_LAW)
    server = _server(experiment)
    with TemporaryDirectory(prefix="ddrf-demo-") as folder, embedded_broker() as broker:
        model.save(Path(folder, "model.json"))
        token = token_hex(12) if keep_running else None
        settings = _settings(Path(folder), broker, listen, token, with_server=keep_running)
        with running_service(settings, tasks) as (service, url):
            display.say(
                f"3. Budgets. Eight eNBs share {spelt(CAPACITY.amounts)}. The real service now budgets a day of\n"
                f"   their traffic over MQTT, and its page is at {url}"
            )
            live = LiveSites(settings.mqtt, {SITE: site})
            tasks.start("simulated site", live.connection.run)

            def after_step() -> None:
                outcome.record(site)
                display.show(site.step, service.runners[SITE].status())

            if not live.boot(tasks.stop, timeout=20) and not tasks.stop.is_set():
                raise RunError("the service gave the simulated site no budgets")
            live.play(tasks.stop, _PERIOD, STEPS, after_step)
            if tasks.stop.is_set():
                return

            results = {"ddrf-fill": outcome.summary()._asdict()}
            for split in (PLANNED, "static"):
                results[split] = run_policy(experiment, CAPACITY.amounts, split).summary()._asdict()
            fit = {"form": model.form, "rmse": model.fit.rmse, "margin": model.margin}
            shared = {name: run_policy(server, _CORES, name).summary()._asdict() for name in ("ddrf-fill", UNLIMITED)}
            display.conclude(results | {"model": fit, "shared_cores": shared})

            if keep_running:
                display.say(
                    f"\nBoth sites go on until Ctrl-C, and the server is only observed so far. Open {url},\n"
                    "or steer them from another terminal:\n"
                    f"  export DDRF_URL={url} DDRF_HTTP__TOKEN={token}\n"
                    f"  ddrf status {SERVER}\n"
                    f"  ddrf observe {SERVER} --off\n"
                    f"  ddrf pin {SITE} {trace.enbs[0]} --rb 30 --ue 3 --until 1m"
                )
                _linger(service, live, server, tasks)


def _linger(service: Service, live: LiveSites, server: Experiment, tasks: Tasks) -> None:
    """Play the site at a pace that a person can follow, and the server beside it, until the tasks stop."""
    with service.runners[SITE].controller() as controller:
        slower = controller.site.settings.model_copy(update={"period": _LINGERING_PERIOD})
        controller.configure(slower, controller.site.models)
    dus = server.site(_CORES)
    dus.step = max(int(dus.trace.rb.sum(axis=1).argmax()) - _STEPS_TO_THE_PEAK, 0)
    live_server = LiveSites(service.settings.mqtt, {SERVER: dus})
    tasks.start("simulated server", live_server.connection.run)
    tasks.start("server's day", lambda stop: live_server.play(stop, _LINGERING_PERIOD, None))
    live.play(tasks.stop, _LINGERING_PERIOD, None)


def _server(experiment: Experiment) -> Experiment:
    """A busier day on an ordinary server, whose DUs share cores that are too few for its peak."""
    trace = replace(experiment.trace, rb=_BUSIER * experiment.trace.rb)
    return experiment._replace(trace=trace, cell_prbs=_CELL_PRBS, shared_cpu=True, use_only=True)


def _settings(folder: Path, broker: str, listen: str, token: str | None, with_server: bool) -> Settings:
    class DemoSettings(Settings):
        """Settings that ignore `DDRF_*` variables, which may point at a real broker."""

        @classmethod
        def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> tuple[Any]:
            return (init_settings,)

    sites: dict[str, dict[str, Any]] = {SITE: {"capacity": CAPACITY, "period": _PERIOD}}
    if with_server:
        server = {"capacity": {"cpu": _CORES.cpu}, "shared_cpu": True, "observe_only": True}
        sites[SERVER] = server | {"period": _LINGERING_PERIOD}
    given: dict[str, Any] = {
        "state_dir": folder,
        "mqtt": {"url": broker},
        "http": {"listen": listen, "token": token},
        "model": folder / "model.json",
        "sites": sites,
    }
    return DemoSettings(**given)
