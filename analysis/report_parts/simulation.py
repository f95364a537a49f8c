"""The report's claims, tables and figures on the moment check and the simulation studies."""

from collections.abc import Iterator

import pandas as pd

from report_parts.page import (
    STUDIES,
    Claim,
    Results,
    label,
    number,
    part,
    span,
    table,
    text,
    with_error,
)

CELL = ["scenario", "parameter"]
MOMENTS = {
    "mean_x": "Mean of X",
    "mean_y": "Mean of Y",
    "cov_xx": "Cov(X, X)",
    "cov_xy": "Cov(X, Y)",
    "cov_yy": "Cov(Y, Y)",
}
EMULATOR = {
    "design_size": ("Design points, K", ",.0f"),
    "rejected_share": ("Share of the design rejected", ".1%"),
    "explained_mean": ("Variance explained, means", ".4%"),
    "explained_covariance": ("Variance explained, covariances", ".4%"),
    "cv_mean_explained": ("Cross-validated, means", ".4%"),
    "cv_factor_explained": ("Cross-validated, covariance factors", ".4%"),
    "noise_error_at_truth": ("Worst error in expected counts at the truth (noise SDs)", ".2f"),
    "noise_error_near_truth_median": ("The same near the truth: median", ".2f"),
    "noise_error_near_truth_max": ("The same near the truth: largest", ".2f"),
    "noise_error_design_median": ("The same over the design: median", ".2f"),
    "noise_error_design_max": ("The same over the design: largest", ".2f"),
}


def closure_claims(results: Results) -> Iterator[Claim]:
    errors = results.table("moment_check").query("case == 'little_fadeout'")
    yield Claim(
        "With little fadeout, the closure gives all five moments to within 5%, or to within three "
        "Monte Carlo errors.",
        ((errors["error"] < 0.05) | (errors["error_ratio"] < 3)).all(),
        f"Errors are {span(errors['error'], '.2%')}, or {span(errors['error_ratio'], '.1f')} "
        "Monte Carlo errors.",
    )


def study_claims(results: Results, study: str) -> Iterator[Claim]:
    name, rows = label(study).capitalize(), results.table(f"{study}_comparison")
    emulator = results.table(f"{study}_emulator").set_index("quantity")
    fits = results.table(f"{study}_convergence").query("model == 'full'")
    converged = (fits["share_r_hat_below_1_05"].fillna(0) * fits["fits"]).sum() / fits["fits"].sum()

    full = rows.query("model == 'full'")
    ideal = full["statistic"].map({"coverage95": 0.95, "coverage99": 0.99, "mse": 0.0})
    better = (full["value"] - ideal).abs() <= (full["published"] - ideal).abs()
    missed = full[~(better | (full["z"].abs() <= 3))]
    yield Claim(
        f"{name}: the full model's coverages and MSEs are within three combined standard errors "
        "of the published ones, or better.",
        missed.empty,
        f"True of {len(full) - len(missed)} of {len(full)} figures; the differences run from "
        f"{span(full['z'], '.1f')} standard errors.",
        "".join(
            f"{label(r.statistic)} of {label(r.parameter)} ({label(r.scenario)}) is "
            f"{r.value:.3g} against {r.published:.3g}. "
            for r in missed.itertuples()
        )
        + f"At the true parameters the emulator's worst error is "
        f"{emulator.at['noise_error_at_truth', 'value']:.2f} noise SDs, and {converged:.1%} of "
        "the fits have R-hat under 1.05.",
    )
    coverage = _by_model(rows, "coverage95")
    gaps = coverage["full"] - coverage["mean_only"]
    yield Claim(
        f"{name}: without the covariance emulator, 95% coverage is far lower (by 20 points or "
        "more, for every parameter).",
        (gaps.round(9) >= 0.2).all(),
        f"Mean only: {span(coverage['mean_only'], '.1%')}. Full: {span(coverage['full'], '.1%')}.",
    )
    yield Claim(
        f"{name}: at least 98% of full-model fits have R-hat under 1.05.",
        round(converged, 9) >= 0.98,
        f"{converged:.1%} of {fits['fits'].sum()} fits do; {fits['failed'].sum()} failed outright.",
        f"The largest R-hat is {fits['max_r_hat'].max():.2f}, and the smallest effective sample "
        f"size {fits['min_ess'].min():.0f}.",
    )
    explained = emulator.loc[["explained_mean", "explained_covariance"]]
    ours, theirs = (explained[column].tolist() for column in ("value", "published"))
    yield Claim(
        f"{name}: the emulator explains as much variance as published.",
        (explained["value"] >= explained["published"]).all(),
        f"Means: {ours[0]:.4%} (published {theirs[0]:.2%}). "
        f"Covariances: {ours[1]:.4%} (published {theirs[1]:.2%}).",
        f"The shortfall is at most {max(explained['published'] - explained['value']):.4%}. Our "
        "figure for the covariances counts the loss from both compressions, in space and in time.",
    )


def filter_claims(results: Results) -> Iterator[Claim]:
    rows = results.studies()
    coverage, mse = _by_model(rows, "coverage95"), _by_model(rows, "mse")
    ours = coverage["filter"]
    yield Claim(
        "The filter's 95% intervals cover 93% to 97% on average, and nowhere under 91%.",
        0.93 <= round(ours.mean(), 9) <= 0.97 and (ours >= 0.91).all(),
        f"Over {len(ours)} pairs of scenario and parameter the average is {ours.mean():.1%} (full "
        f"model: {coverage['full'].mean():.1%}), and the lowest is {ours.min():.1%}.",
        f"The lowest is for {_cell(ours.idxmin())}. Each figure has a Monte Carlo error of "
        f"{span(_by_model(rows, 'coverage95', 'se')['filter'], '.1%')}.",
    )
    ratio = mse["filter"] / mse["full"]
    is_phi = ratio.index.get_level_values("parameter") == "phi"
    for statement, ratios, limit in [
        (
            "The filter's MSE for φ is at most 0.65 of the full model's in every scenario.",
            ratio[is_phi],
            0.65,
        ),
        ("For no other parameter is the filter's MSE above the full model's.", ratio[~is_phi], 1),
    ]:
        yield Claim(
            statement,
            (ratios <= limit).all(),
            f"The ratios are {span(ratios, '.2f')}.",
            f"It is missed for {', '.join(map(_cell, ratios.index[~(ratios <= limit)]))}.",
        )


@part("moment_check")
def closure(results: Results) -> Iterator[str]:
    for case in results.table("moment_check_cases").itertuples():
        yield text(
            f"The case “{label(case.case)}” has {case.sites} sites of {case.population:,.0f} "
            f"people, {case.initial_infectious:g} infectious at the start, and daily rates β = "
            f"{case.beta:g}, φ = {case.phi:g} and η = {case.eta:g}. Of {case.paths:,} paths over "
            f"{case.days:g} days, {case.extinct_share:.1%} die out, and the fadeout check "
            f"{'flags' if case.closure_flagged else 'does not flag'} the closure."
        )
    yield table(
        [
            {
                "Case": label(row.case),
                "Moment": MOMENTS[row.moment],
                "Error": number(row.error, ",.3%"),
                "Monte Carlo error": number(row.monte_carlo_error, ".3%"),
                "Ratio": number(row.error_ratio, ",.1f"),
            }
            for row in results.table("moment_check").itertuples()
        ],
        "The closure's root mean square error over sites and times, relative to the simulated "
        "moment. An exact closure would have a ratio near 1.",
    )
    yield results.figure("moment_check", "The closure against exact paths (the paper's Figure 4).")
    yield results.figure("moment_check_fadeout", "The same comparison when paths can die out.")


@part()
def study(results: Results, name: str) -> Iterator[str]:
    rows = results.table(f"{name}_comparison")
    scale, power, numbers = {
        STUDIES[0]: (1e6, "10⁶", ("Table 1", "Table 1", " (the paper's Figure 5)")),
        STUDIES[1]: (1e4, "10⁴", ("Table 2", "Table 3", "")),
    }[name]
    replicates = results.records[name]["settings"]["replicates"]
    yield table(
        _compared(rows, ["coverage95", "coverage99"], 100, ".1f"),
        f"Coverage in percent ± Monte Carlo error, over {replicates} data sets (the paper's "
        f"{numbers[0]}). z is ours minus the published figure, in combined standard errors.",
    )
    yield table(
        _compared(rows, ["mse"], scale, ".3f" if name == STUDIES[0] else ".4f"),
        f"Mean squared error, times {power}, ± Monte Carlo error (the paper's {numbers[1]}).",
    )
    yield results.figure(f"{name}_calibration", "Calibration of the three models' intervals.")
    yield table(
        [
            {
                "Scenario": label(row.scenario),
                "Model": label(row.model),
                "Fits": row.fits,
                "Failed": row.failed,
                "Converged": row.converged,
                "R-hat under 1.05": number(row.share_r_hat_below_1_05, ".1%"),
                "Median ESS": number(row.median_ess, ",.0f"),
                f"Fitted {label('nu')} (true)": f"{row.mean_nu:.1f} ({row.true_nu:g})",
            }
            for row in results.table(f"{name}_convergence").itertuples()
        ],
        "Every fit is counted. Importance sampling, which the filter tries first, has no R-hat.",
    )
    fits = results.table(f"{name}_convergence").query("model == 'mean_only'")
    if unsettled := fits["fits"].sum() - fits["converged"].sum():
        limit = results.records[name]["settings"]["effort"]["mean_only"]["max_iterations"]
        yield text(
            f"Of the {fits['fits'].sum()} mean-only fits, {unsettled} had not converged after "
            f"{limit:,} iterations; they count like the others. The likelihood has a step wherever "
            "kriging changes its nearest design points. The full model's latent curves absorb "
            "these steps, but the mean-only model has none, and its chains can be trapped. The "
            "paper also reports stuck chains for this model in study 2."
        )
    emulator = results.table(f"{name}_emulator").set_index("quantity")
    yield table(
        [
            {"Quantity": words}
            | {
                c: number(emulator.at[key, k], spec)
                for k, c in [("value", "Ours"), ("published", "Published")]
            }
            for key, (words, spec) in EMULATOR.items()
        ],
        "The emulator. The published 99.99% figures are lower bounds.",
    )
    yield results.figure(
        f"{name}_emulator_curves",
        f"The emulator, its nearest design points and the forward equations{numbers[2]}.",
    )
    yield results.figure(f"{name}_emulator_diagnostics", "The variogram, and the emulator's error.")


@part(*STUDIES)
def filter_against_full(results: Results) -> Iterator[str]:
    rows = results.studies()
    coverage, se = (100 * _by_model(rows, "coverage95", column) for column in ("value", "se"))
    mse = _by_model(rows, "mse")
    yield table(
        [
            {"Scenario": label(cell[0]), "Parameter": label(cell[1])}
            | {
                f"Coverage, {label(m)}": with_error(coverage.at[cell, m], se.at[cell, m], ".1f")
                for m in ("full", "filter")
            }
            | {"MSE, filter over full": f"{mse.at[cell, 'filter'] / mse.at[cell, 'full']:.2f}"}
            for cell in dict.fromkeys(zip(rows["scenario"], rows["parameter"], strict=True))
        ],
        "The filter and the paper's model on the same simulated data sets: coverage of 95% "
        "intervals in percent ± Monte Carlo error, and the ratio of mean squared errors.",
    )


def _compared(rows: pd.DataFrame, statistics: list[str], scale: float, spec: str) -> pd.DataFrame:
    """One line per scenario, parameter and model; ours, published and z for each statistic."""
    lines = []
    for key, group in rows.groupby([*CELL, "model"], sort=False):
        line = list(zip(["Scenario", "Parameter", "Model"], map(label, key), strict=True))
        for name, row in group.set_index("statistic").loc[statistics].iterrows():
            line += [
                (label(name), with_error(scale * row["value"], scale * row["se"], spec)),
                (
                    "Published",
                    with_error(scale * row["published"], scale * row["published_se"], spec),
                ),
                ("z", number(row["z"], ".1f")),
            ]
        lines.append([cell for _, cell in line])
    order = list(dict.fromkeys((cells[0], cells[1]) for cells in lines))
    lines.sort(key=lambda cells: order.index((cells[0], cells[1])))
    return pd.DataFrame(lines, columns=[heading for heading, _ in line])


def _by_model(rows: pd.DataFrame, statistic: str, column: str = "value") -> pd.DataFrame:
    return rows[rows["statistic"] == statistic].pivot(index=CELL, columns="model", values=column)


def _cell(key: tuple[str, str]) -> str:
    return f"{label(key[1])} ({label(key[0])})"
