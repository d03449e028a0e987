"""The commands and their options. Slow imports wait until a command needs them."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from trialrisk import __version__, files
from trialrisk.errors import InputError, RunError, counted

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="The YAML plan.")]
RunPath = Annotated[Path, typer.Argument(metavar="DIR", help="A run's output folder, or its archive.")]
Out = Annotated[Path, typer.Option(help="The folder that gets results/ and reports/.")]
Cores = Annotated[int | None, typer.Option(min=1, help="Cores to use; all of them by default.")]
Profile = Annotated[str | None, typer.Option(help="slurm, pbs, sge, lsf, or a Snakemake profile's folder.")]
Pdf = Annotated[bool, typer.Option(help="Compile a PDF where pdflatex is installed.")]
MovedPlan = Annotated[Path | None, typer.Option(help="The plan, if it and its data have moved.")]
Extra = Annotated[
    list[str] | None, typer.Argument(metavar="[-- SNAKEMAKE OPTIONS]", help="Passed on to Snakemake.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"trialrisk {__version__}")
        raise typer.Exit


@app.callback()
def top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Reanalyse a trial with a binary outcome: risk ratios, attributable risks and an audited report."""


@app.command()
def run(
    plan: PlanPath,
    extra: Extra = None,
    out: Out = Path(),
    cores: Cores = None,
    profile: Profile = None,
    pdf: Pdf = True,
) -> None:
    """Clean the data, fit every analysis and render the reports."""
    from trialrisk.cli.running import Execution, command_line, run_request, show_reports
    from trialrisk.pipeline.request import Request

    request = Request(str(plan), pdf, command_line(), str(out))
    show_reports(run_request(request, Execution(cores, profile, extra or [])))


@app.command()
def check(plan: PlanPath) -> None:
    """Check a plan and its data, and list every problem at once."""
    from trialrisk.pipeline.planning import check_plan
    from trialrisk.plan.analyses import analyses_for

    checked = check_plan(plan)
    for outcome in (one for study in checked.plan.studies for one in checked.outcomes_of(study)):
        name, study, found = outcome.name, outcome.study, checked.findings[outcome.name]
        print(
            f"{name}: {counted(found.rows, 'row')}, {found.design.kind}; analyses: "
            f"{', '.join(analyses_for(study, found.design))}"
        )
        for note in found.notes:
            print(f"  Warning: {note.text()}" if note.is_warning else f"  {note.text()}")
    print("No problems found.")


@app.command()
def init(
    data: Annotated[Path, typer.Argument(help="The data file.")],
    out: Annotated[Path | None, typer.Option(help="Write the plan here instead of printing it.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    outcome: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The outcome, if you know it.")
    ] = None,
    exposure: Annotated[
        str | None, typer.Option("--exposure", "--arm", metavar="COLUMN", help="The arms, if you know them.")
    ] = None,
) -> None:
    """Draft a commented plan from a data file."""
    from trialrisk.intake.draft.plan import draft_plan
    from trialrisk.intake.locate import locate

    if out and out.exists():
        raise InputError(f"{out} exists. Remove it, or choose another name.")
    relative = str(data if data.is_absolute() or not out else Path(files.path_from(out.parent, data)))
    text = draft_plan(locate(Path(), str(data)), relative, sheet, outcome, exposure)
    if out:
        files.write(out, text)
        print(
            f"Wrote {out}. Confirm each line marked GUESS and fill in any marked CHOOSE, then: trialrisk run "
            f"{out}"
        )
    else:
        print(text, end="")


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")]) -> None:
    """Copy out the bundled plan and its real trials."""
    source = files.BUNDLE / "config"
    copies = {path: folder / path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file()}
    for path, copy in copies.items():
        if copy.exists() and (not copy.is_file() or copy.read_bytes() != path.read_bytes()):
            raise InputError(f"{copy} exists and would be overwritten. Choose an empty folder.")
    for path, copy in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    print(
        f"Wrote {folder / 'config.yaml'} and its data. Next: trialrisk run {folder / 'config.yaml'} --out "
        f"{folder}"
    )


@app.command()
def simulate(
    name: Annotated[
        str, typer.Argument(help="lin, cefalu, tchetgen, shoukri, coverage, or a scenario file.")
    ],
    extra: Extra = None,
    replicates: Annotated[
        int, typer.Option(min=2, max=10_000_000, help="Replicates of each scenario.")
    ] = 1000,
    chunk_size: Annotated[int | None, typer.Option(min=1, help="Replicates in one job.")] = None,
    out: Out = Path(),
    cores: Cores = None,
    profile: Profile = None,
    pdf: Pdf = True,
) -> None:
    """Run a simulation study, or find the power of a planned trial."""
    from trialrisk.cli.running import Execution, command_line, run_request, show_reports
    from trialrisk.pipeline.request import Request

    request = Request(name, pdf, command_line(), str(out), replicates, chunk_size)
    show_reports(run_request(request, Execution(cores, profile, extra or [])))


@app.command()
def verify(
    folder: RunPath = Path(),
    rerun: Annotated[
        bool, typer.Option("--rerun", help="Also recompute in a scratch folder and compare.")
    ] = False,
    plan: MovedPlan = None,
    cores: Cores = None,
) -> None:
    """Check a finished run, or an archive, against its manifest."""
    from trialrisk.audit.stored import open_run, runs_in
    from trialrisk.cli import running

    for path in runs_in(folder):
        with open_run(path, plan) as stored:
            if faults := stored.faults():
                advice = running.where_complete(stored.folder)
                if not (stored.plan().is_file() or stored.archive or "simulation" in stored.manifest):
                    advice.append("If the plan has moved, give its path with --plan.")
                raise RunError("\n".join(["The run does not match its manifest:", *faults, *advice]))
            print(
                f"Verified: {counted(len(stored.expected()), 'file')} match "
                f"{'the manifest' if path == folder else path}."
            )
            for line in stored.originals():
                print(line)
            if stored.withheld():
                print("It was packed without participant data, so those files were not checked.")
            if rerun:
                print(running.rerun(stored, running.Execution(cores)))


@app.command()
def archive(
    folder: RunPath = Path(),
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("trialrisk-archive.zip"),
    with_data: Annotated[bool, typer.Option("--with-data", help="Include participant-level data.")] = False,
    plan: MovedPlan = None,
) -> None:
    """Pack plan, lock file, results, reports and manifest into one file."""
    from trialrisk.audit.archive import pack
    from trialrisk.audit.stored import open_run

    with open_run(folder, plan) as stored:
        pack(stored, out, with_data)
        for line in stored.originals():
            print(line)
    print(f"Wrote {out}, {'with' if with_data else 'without'} participant data.")


@app.command()
def diff(
    first: Annotated[Path, typer.Argument(metavar="A", help="A run's folder or archive.")],
    second: Annotated[
        Path | None, typer.Argument(metavar="[B]", help="Another. With none, what A's latest run changed.")
    ] = None,
) -> None:
    """Say which estimates moved between two runs, and what changed upstream."""
    from trialrisk.audit import compare
    from trialrisk.audit.stored import open_run, run_before

    if second is None:
        first, second = run_before(first), first
    with open_run(first) as before, open_run(second) as after:
        for edit in compare.edits(before, after):
            print(f"Warning: {edit}. Its numbers below are not those of the run.")
        for title, lines, nothing in (
            (
                "Estimates that moved",
                compare.describe(list(compare.moved(before, after))),
                "No estimate moved.",
            ),
            ("Changed upstream", compare.upstream(before, after), "Nothing changed upstream."),
        ):
            listed = "".join(f"\n  {line}".rstrip(" ") for line in lines)
            print(f"{title}:{listed}" if listed else nothing)
