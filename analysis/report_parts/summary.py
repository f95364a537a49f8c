"""The parts of the report that span sections: status, verdicts, provenance, the map of outputs."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from html import escape

from report_parts import simulation, zika_claims
from report_parts.page import SECTIONS, STUDIES, Claim, Results, label, listed, part, table, text

# (in the paper, what it shows, section, file)
OUTPUTS = [
    ("Table 1", "Study 1: coverage and MSE", "sim_study_1", "paper/tables/sim_study_1.csv"),
    ("Tables 2, 3", "Study 2: coverage and MSE", "sim_study_2", "paper/tables/sim_study_2.csv"),
    ("Table 4 and estimates", "Zika: estimates for every variant", "zika", "paper/tables/zika.csv"),
    ("Figure 1", "Zika: incidence", "zika", "figures/zika_incidence.png"),
    ("Figure 2", "Rio de Janeiro and Bahia", "zika", "figures/zika_largest.png"),
    ("Figure 3", "Piauí, and the map of fit", "zika", "figures/zika_fit_map.png"),
    ("Figure 4", "The closure against exact paths", "moment_check", "figures/moment_check.png"),
    (
        "Figure 5",
        "The emulator and its neighbours",
        "sim_study_1",
        "figures/sim_study_1_emulator_curves.png",
    ),
    ("Figure 6", "Zika: trace plots", "zika", "figures/zika_traces.png"),
    ("Figure 7", "Zika: the discrepancy model", "zika", "figures/zika_discrepancy.png"),
]
VERDICTS = {True: "holds", False: "fails", None: "undecided"}


def cost_claims(results: Results) -> Iterator[Claim]:
    records = results.records.values()
    whole, beyond = (sum(r[k] for r in records) / 60 for k in ("wall_seconds", "filter_seconds"))
    jobs, cached = max(r["jobs"] for r in records), any(r["cache_used"] for r in records)
    judged = not (results.reduced(*SECTIONS) or cached or results.synthetic)
    note = " Only a full run on the real data from an empty cache can decide this." * (not judged)
    stages = {
        f"{stage} of {label(section)}": cost["seconds"] / 60
        for section, record in results.records.items()
        for stage, cost in record["stages"].items()
    }
    longest = [f"{s} ({stages[s]:.1f})" for s in sorted(stages, key=stages.get, reverse=True)[:3]]
    for subject, minutes, limit in [
        ("The paper's part of the run", whole - beyond, 30),
        ("The whole run, with the filter and forecasts,", whole, 50),
    ]:
        yield Claim(
            f"{subject} takes at most {limit} minutes on two cores.",
            minutes <= limit if judged and jobs <= 2 else None,
            f"It took {minutes:.1f} minutes with {jobs} worker{'s' * (jobs > 1)}.{note}",
            f"The longest stages, in minutes, were the {listed(longest)}.",
        )
    memory = max(record["peak_memory_mb"] for record in records) / 1000
    yield Claim(
        "No process needs more than 4 GB.",
        memory < 4 if judged else None,
        f"The largest used {memory:.2f} GB.{note}",
    )
    study = results.records["sim_study_1"]
    fits = results.table("sim_study_1_convergence").query("model == 'filter'")["fits"].sum()
    seconds = study["filter_seconds"] * study["jobs"] / fits
    yield Claim(
        "A study 1 fit of the filter takes at most 3 s on one core.",
        seconds <= 3 if judged else None,
        f"The mean over {fits} fits is {seconds:.1f} s.{note}",
    )


Test = tuple[Callable[[Results], Iterator[Claim]], tuple[str, ...]]  # and the sections it reads
GROUPS: dict[str, list[Test]] = {
    "The paper's results": [
        (simulation.closure_claims, ("moment_check",)),
        *((partial(simulation.study_claims, study=study), (study,)) for study in STUDIES),
        (zika_claims.paper_claims, ("zika",)),
    ],
    "Beyond the paper": [
        (simulation.filter_claims, STUDIES),
        (zika_claims.filter_claims, ("zika",)),
    ],
    "Cost": [(cost_claims, SECTIONS)],
}


def claims(results: Results, group: str) -> list[tuple[Claim, bool]]:
    """The group's claims that there are results for, each with whether those are reduced."""
    return [
        (claim, results.reduced(*sections))
        for test, sections in GROUPS[group]
        if results.has(*sections) and not (results.synthetic and sections == ("zika",))
        for claim in test(results)
    ]


@part()
def status(results: Results) -> Iterator[str]:
    if reduced := [section for section in SECTIONS if results.reduced(section)]:
        yield text(
            f"Reduced run. The results of {listed(reduced)} do not come from the paper's full "
            "sizes and our fixed seeds. They show that the code runs; verdicts marked * rest on "
            "them and settle nothing.",
            "notice",
        )
    if results.synthetic:
        yield text(
            "Synthetic data. The Zika files could not be had, so the Zika parts of this page "
            "analyse a made-up country, and no claim about Zika is tested.",
            "notice",
        )
    elif results.has_synthetic:
        yield text(
            "One run could not get the Zika files and wrote synthetic results, which this page "
            "ignores. Its Zika results are those of the last run that had the real data.",
            "notice",
        )
    if missing := [section for section in SECTIONS if not results.has(section)]:
        yield text(f"Incomplete. There are no results for {listed(missing)}.", "notice")
    if len({record["library_version"] for record in results.records.values()}) > 1:
        yield text("Mixed versions. The sections were run with different code.", "notice")


@part()
def verdicts(results: Results) -> Iterator[str]:
    for group in GROUPS:
        if not (tested := claims(results, group)):
            continue
        tally = Counter(VERDICTS[claim.holds] for claim, _ in tested)
        heading = f"{group}: {tally['holds']} of {len(tested)} claims hold"
        heading += f", {tally['undecided']} undecided" * (tally["undecided"] > 0)
        yield f'<h3>{escape(heading)}</h3><table class="claims">'
        for claim, reduced in tested:
            verdict = VERDICTS[claim.holds]
            yield (
                f'<tr><th class="{verdict}">{verdict}{"*" * reduced}</th>'
                f"<td>{text(claim.statement)}{text(claim.evidence, 'aside')}</td></tr>"
            )
        yield "</table>"


@part()
def failures(results: Results) -> Iterator[str]:
    for group in GROUPS:
        if not (tested := claims(results, group)):
            continue
        failed = [pair for pair in tested if VERDICTS[pair[0].holds] == "fails"]
        yield f"<h3>{escape(group)}: {len(failed) or 'none'} of {len(tested)} claims failed</h3>"
        for claim, reduced in failed:
            yield text(f"Not confirmed: {claim.statement}", "failure")
            yield text(f"{claim.evidence} {claim.context}" + " This is a reduced run." * reduced)


@part()
def provenance(results: Results) -> Iterator[str]:
    records = results.records.values()
    if not records:
        return
    yield table(
        [
            {
                "Section": record["section"],
                "Size": "reduced" if record["reduced"] else "full",
                "Seed": record["seed"],
                "Replicates": f"{record['settings'].get('replicates', 0) or ''}",
                "K": f"{record['settings'].get('design_size', 0) or ''}",
                "Workers": record["jobs"],
                "Paper (s)": f"{record['wall_seconds'] - record['filter_seconds']:,.0f}",
                "Filter (s)": f"{record['filter_seconds']:,.0f}",
                "Peak (MB)": f"{record['peak_memory_mb']:,}",
                "Cache entries": "{reused} reused, {computed} new".format(
                    **record["cache_entries"]
                ),
            }
            for record in records
        ],
        "Each section's run. Times are by the clock; the filter's fits and forecasts are timed "
        "apart from all else. Memory is that of the largest process.",
    )
    if pieced := [record["section"] for record in records if not record["timed_in_one_run"]]:
        yield text(
            f"Part of {listed(pieced)} was computed again later. Each stage is counted at its "
            "cost in the last run that computed it."
        )
    for machine in dict.fromkeys(f"{record['cpu']}, {record['system']}" for record in records):
        yield text(f"Hardware: {machine}.")
    for versions in dict.fromkeys(
        ", ".join(map(" ".join, record["versions"].items()))
        + f"; code hash {record['library_version']}"
        for record in records
    ):
        yield text(f"Software: {versions}.")


@part()
def output_map(results: Results) -> Iterator[str]:
    yield table(
        [
            {
                "In the paper": item,
                "Content": content,
                "Script in analysis/": f"{section}.py",
                "File": file,
            }
            for item, content, section, file in OUTPUTS
        ],
        "Tables and figures are numbered in their order in the paper, appendices included.",
    )
