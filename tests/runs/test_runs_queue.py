"""The plan's numbering, and the order in which workers take its runs."""

from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.files.sources import Source
from bilevel_cli.runs.execute import Finished
from bilevel_cli.runs.plan import Plan
from bilevel_cli.runs.queue import Queue
from bilevel_cli.runs.result import Result
from bilevel_cli.runs.single import Settings

few = st.integers(1, 3)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(few, few, few, few, few, st.booleans(), st.randoms(use_true_random=False))
def test_each_run_is_taken_once_and_after_its_neighbour(files, a, b, starts, jobs, warm, random):
    sources = [Source(f"{index}.toml", b"") for index in range(files)]
    plan = Plan(sources, [Settings()], {"a": range(a), "b": range(b)}, starts, warm)
    queue, running, groups, taken = Queue(plan), {}, {}, []
    while True:
        for slot in set(range(jobs)) - set(running):
            if run := queue.take(groups.get(slot), [groups[each] for each in running]):
                running[slot], groups[slot] = run, run.index // plan.group_size
                taken.append(run)
        if not running:
            break
        run = running.pop(random.choice(sorted(running)))
        point = {**run.parameters, "start": run.start, "problem": run.problem}
        queue.release(Finished(run, Result("", "", "feasible", point=point)))

    order = [run.index for run in taken]
    assert (order if jobs == 1 else sorted(order)) == list(range(files * a * b * starts))
    assert len({run.id for run in taken}) == plan.size
    along = "b" if b > 1 else "a"
    for run in taken:
        before = {**run.parameters, along: run.parameters[along] - 1}
        before |= {"start": run.start, "problem": run.problem}
        assert (run.warm and run.warm.point) == (before if warm and before[along] >= 0 else None)
