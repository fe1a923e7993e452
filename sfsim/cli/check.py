"""The `check` command."""

import itertools
import textwrap
from typing import Annotated, Any

import typer

from sfsim.cli.job import print_json, read_deal
from sfsim.cli.options import Case, DealFile, Json, Set
from sfsim.errors import printable

_WIDTH = 100
_MOST_ROWS = 12  # of each long list; --json gives all
_FORMATS = {"assets": ",d", "obligors": ",d", "par": ",.2f", "warf": ",.0f", "diversity": ".1f"}
_FORMATS["average_maturity"] = ".2f"


def _print_reading(reading: Any) -> None:
    from sfsim.report.terminal import print_table

    used = [
        (name, headers if isinstance(headers, str) else ", then ".join(headers))
        for name, headers in reading.columns.items()
    ]
    if used:
        print_table(["field", "header"], used, labels=2)
    if reading.ignored:
        print_table(["headers ignored"], [(header,) for header in reading.ignored])
    by_reason: dict[str, list[str]] = {}
    for row, reason in reading.skipped:
        by_reason.setdefault(reason, []).append(str(row))
    rows = [
        (
            reason,
            f"{len(rows):,}",
            ", ".join(rows[:_MOST_ROWS] + ["..."] * (len(rows) > _MOST_ROWS)),
        )
        for reason, rows in by_reason.items()
    ]
    if rows:
        print_table(["skipped as", "count", "rows"], rows, labels=3)
    if reading.assumed:
        print_table(["assumed"], [(note,) for note in reading.assumed])


def _print_inputs(deal: Any) -> None:
    from sfsim.analyses.common.numbers import number
    from sfsim.model.inputs import inputs_of
    from sfsim.report.terminal import print_table

    rows = []
    for _, group in itertools.groupby(inputs_of(deal).items(), lambda item: item[1].leaf):
        entries = list(group)
        shown = entries if len(entries) <= _MOST_ROWS else entries[:3]
        rows += [(path, number(x.value), str(x.range)) for path, x in shown]
        rows += [(f"and {len(entries) - 3:,} more", "", "")] if shown is not entries else []
    print_table(["parameter", "value", "allowed"], rows, labels=3)
    print_table(["metric"], [(name,) for name in deal.metrics()])


def _mean_recovery(deal: Any) -> dict[str, Any] | None:
    """After `pool.recovery_scale`, and where it came from."""
    import numpy as np

    from sfsim.deals.collateral.statistics import mean
    from sfsim.io.tape.recoveries import HISTORY

    pool, reading = getattr(deal, "pool", None), deal.reading
    if pool is None or pool.given("recovery") is None:
        return None
    if pool.recovery is None and (headers := reading.columns.get("recovery")):
        titles = [headers] if isinstance(headers, str) else headers
        source = f"the tape's {', then '.join(map(repr, titles))}"
    elif "pool.recovery" in reading.of_tables:
        source = HISTORY
    else:
        source = "pool.tape" if pool.recovery is None else "pool.recovery"
    if pool.recovery_scale not in (None, 1):
        source += ", times pool.recovery_scale"
    return {
        "mean": mean(pool.recoveries(), np.asarray(pool.performing_weights())),
        "source": source,
    }


def _print_tests(tests: list[Any]) -> None:
    from sfsim.report.terminal import print_table

    rows = [(f"{x.bound} {x.name}", *x.shown(), "pass" if x.passed else "FAIL") for x in tests]
    print_table(["test", "figure", "limit", "result"], rows)


def _print_closing(deal: Any) -> None:
    from sfsim.report.terminal import print_table

    prices, digits = deal.issue_prices(), 0 if deal.pool.total_par >= 1e5 else 4
    sources, uses = (
        [(name, f"{x:,.{digits}f}") for name, x in (*side.items(), ("total", sum(side.values())))]
        for side in deal.sources_and_uses().values()
    )
    at = [f"{100 * prices.get(name, 1):.2f}" for name in deal.note_names()]
    print_table(
        ["sources", "amount", "price"], [(*a, b) for a, b in zip(sources, [*at, ""], strict=True)]
    )
    print_table(["uses", "amount"], uses)


def _print_clauses(deal: Any) -> None:
    for title, clauses in deal.clauses():
        print(printable(title))
        for number, clause in enumerate(clauses, 1):
            start = f"{number:>4}. "
            print(
                textwrap.fill(
                    printable(clause),
                    _WIDTH,
                    initial_indent=start,
                    subsequent_indent=" " * len(start),
                    break_on_hyphens=False,
                    break_long_words=False,
                )
            )
        print()


def check(
    deal: DealFile,
    set: Set = None,
    case: Case = None,
    json: Json = False,
    waterfall: Annotated[
        bool,
        typer.Option("--waterfall", help="Print the priority of payments, in numbered clauses."),
    ] = False,
) -> None:
    """Validate a deal; list its inputs and metrics, how its tape was read, and its pool's tests."""
    from sfsim.model.abilities import why_not_exact
    from sfsim.report.terminal import print_table, print_warnings

    written = read_deal(deal, set, case)
    loaded, cases = (
        written.with_case(case or "base"),
        written.cases.to_document() if written.cases else {},
    )
    for name in written.case_names():
        written.with_case(name)
    reading, pool = loaded.reading, loaded.statistics()
    recovery, tests = _mean_recovery(loaded), loaded.quality_tests()
    if waterfall and not json:
        _print_clauses(loaded)
        return print_warnings(loaded.warnings())
    if json:
        return print_json(
            {
                "kind": loaded.kind,
                "parameters": loaded.parameters(),
                "metrics": loaded.metrics(),
                "cases": cases,
                "pool": pool,
                "columns": reading.columns,
                "ignored": reading.ignored,
                "skipped": [one._asdict() for one in reading.skipped],
                "assumed": reading.assumed,
                "warnings": loaded.warnings(),
                "recovery": recovery,
                "tests": [test._asdict() for test in tests],
                "sources_and_uses": loaded.sources_and_uses(),
            }
            | ({"waterfall": [part._asdict() for part in loaded.clauses()]} if waterfall else {})
        )
    _print_inputs(loaded)
    if cases:
        stated = {
            name: ", ".join(f"{p} = {x}"[:60] for p, x in own.items())
            for name, own in cases.items()
        }
        print_table(
            ["case", "sets"], [(name, x or "nothing") for name, x in stated.items()], labels=2
        )
    _print_reading(reading)
    rows = [
        (name.replace("_", " "), format(value, _FORMATS.get(name, ".2%")))
        for name, value in (pool or {}).items()
        if value is not None
    ]
    if rows:
        print_table(["pool", ""], rows)
    if tests:
        _print_tests(tests)
    if recovery:
        mean, source = recovery.values()
        print(f"The {case or 'base'} case's mean recovery is {mean:.1%}, from {source}.")
    if loaded.issue_prices() and loaded.sources_and_uses():
        _print_closing(loaded)
    print_warnings(loaded.warnings())
    method = why_not_exact(loaded.to_model()) or "a closed form holds"
    print(f"A valid {loaded.kind} deal. Method: {method}.")
