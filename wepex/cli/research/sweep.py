import json
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from replay.io.errors import extra
from wepex.cli.common.options import (
    SIMULATED_BOT_SECONDS,
    Bots,
    BotSeconds,
    Json,
    ScenarioName,
    make_folder,
)
from wepex.cli.research.simulate import Benchmark

if TYPE_CHECKING:
    from replay.sweep.build import Build
    from replay.sweep.cluster import Cluster
    from replay.sweep.plan import Run


def sweep(
    scenario: ScenarioName,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=A,B",
            help="A setting's values, or with PARTICIPANT.OPTION a bot's. Each combination is run.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="Run each combination with seeds 1 to N.")
    ] = 1,
    rank: Annotated[
        str | None,
        typer.Option(
            metavar="FIGURE", help="Order the results by this, such as profit_usd.PARTICIPANT."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write runs.csv and report.html here, and resume from it."
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="The most runs at once; by default all cores, or all workers."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    bot: Bots = None,
    bot_seconds: BotSeconds = SIMULATED_BOT_SECONDS,
    benchmark: Benchmark = True,
    as_json: Json = False,
) -> None:
    """Simulate a scenario over many settings and seeds, here or on a Dask cluster."""
    from replay.sweep.build import this_build
    from replay.sweep.combinations import combinations
    from replay.sweep.jobs import Job
    from replay.sweep.plan import plan
    from replay.sweep.processes import Processes, cores
    from replay.sweep.store import open_store
    from replay.sweep.sweep import Sweep
    from replay.sweep.table import ranked, ranked_figure
    from wepex.cli.common.terminal import progress_bar

    combined = combinations(options or (), seeds)
    base = Job(
        scenario=scenario,
        bots=tuple(bot or ()),
        # JSON has no infinity.
        bot_seconds=min(sys.float_info.max, bot_seconds),
        benchmark=benchmark,
        cwd=str(Path.cwd()),
        build=this_build(),
    )
    with _stopping_like_ctrl_c() as signals, ExitStack() as held, ExitStack() as working:
        cluster = None
        if scheduler is not None:
            cluster = working.enter_context(closing(_connect(scheduler, jobs, base.build)))
        count = cores() if cluster else jobs or cores()
        processes = working.enter_context(closing(Processes(count)))
        runs = plan(base, combined, seeds, processes, progress_bar)
        order = ranked_figure(rank, runs[0].participants) if rank else None
        if out is not None:
            make_folder(out)
        sweeping = Sweep(runs, held.enter_context(open_store(out)) if out else None, _say)
        status = 0
        try:
            if cluster is None:
                sweeping.finish(processes.outcomes, progress_bar)
            else:
                processes.close()
                sweeping.finish(partial(cluster.outcomes, files=sweeping.files()), progress_bar)
        except KeyboardInterrupt:
            status = 128 + (signals or [signal.SIGINT])[0]
        except OSError as error:
            _say(f"wepex: {error}")
            status = 1
        working.close()
        shown = ranked(runs, *order) if order else runs
        _report(scenario, shown, order[0] if order else None, out, as_json)
    if failed := sum(bool(run.error) for run in runs):
        remedy = "the same command runs them again" if out else "only a sweep with --out resumes"
        _say(f"wepex: {failed:,} of {len(runs):,} runs have no result; {remedy}")
    raise typer.Exit(status or int(failed > 0))


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _connect(address: str, jobs: int | None, build: "Build") -> "Cluster":
    with extra("dask", "--scheduler"):
        from replay.sweep.cluster import Cluster
    return Cluster(address, jobs, build)


@contextmanager
def _stopping_like_ctrl_c() -> Iterator[list[int]]:
    """SIGTERM and a closed terminal raise KeyboardInterrupt, and are noted in the list."""
    heard: list[int] = []

    def stop(number: int, _: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    with ExitStack() as restore:
        for number in () if sys.platform == "win32" else (signal.SIGTERM, signal.SIGHUP):
            # Under nohup, a hang-up is meant to be ignored.
            if signal.getsignal(number) is not signal.SIG_IGN:
                restore.callback(signal.signal, number, signal.signal(number, stop))
        yield heard


def _report(
    scenario: str, runs: Sequence["Run"], ranked_by: str | None, out: Path | None, as_json: bool
) -> None:
    from replay.report.document import write_report
    from replay.sweep.report import sweep_sections
    from replay.sweep.table import means_text, write_runs

    if out is not None:
        write_runs(out, runs)
        write_report(out, f"Sweep of {scenario}", "UTC", sweep_sections(runs, ranked_by))
    finished = [run.as_json() for run in runs if not run.error]
    failed = [run.as_json() for run in runs if run.error]
    if as_json:
        print(json.dumps({"runs": finished, "failed_runs": failed}))
    else:
        print(means_text(runs, ranked_by))
