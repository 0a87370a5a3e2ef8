"""What `--report` saves: a page or a table. A run that is cut short still leaves it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from deblur.jobs.planning.plan import Job, Plan
from deblur.jobs.record import Record
from deblur.jobs.showing.tables import write_table


@contextmanager
def saved_report(plan: Plan, jobs: Sequence[Job], options: Sequence[str]) -> Iterator[Callable[[Job, Record], None]]:
    """Yield a function to call with each record. `options` are the words of the command line that decide the pixels."""
    if plan.page:
        from deblur.jobs.showing.page.writer import Page

        with closing(Page(plan.page, jobs, options)) as page:
            yield page.add
        return
    records: dict[Job, Record] = {}
    try:
        yield records.__setitem__
    finally:
        if plan.report and (rows := [records[job].as_row() for job in jobs if job in records]):
            write_table(plan.report, list(rows[0]), rows)
