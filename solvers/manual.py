"""The ``manual`` oracle: the planner runs elsewhere, and the user carries the files."""

import hashlib
from pathlib import Path

from fmdp_compile.core.errors import InputError, OracleError, Waiting
from fmdp_compile.core.storage.folder import OutputFolder, RunId
from fmdp_compile.planning.account import account_of, warn_if_choking
from fmdp_compile.planning.answers import read_answer
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.stored_episode import episode_file
from fmdp_compile.planning.task import Task

__all__ = ["ManualOracle"]

_ANSWER = "policy.csv"


class ManualOracle(Oracle):
    """An episode's folder is named by its number and a digest of its files. So an answer is found
    only by the very episode that asked for it."""

    summary = "learn only: writes each episode into a folder, and waits for its policy.csv"
    any_model = True
    takes = ()
    _home: Path | None = None

    def plan(self, task: Task) -> Plan:
        # The plans for the policy that is kept have no folder, and follow an episode that has.
        self._home = task.folder.path / "episodes" if task.folder else self._home
        if self._home is None:
            raise InputError("--oracle manual is for learn, with an output folder")
        spaces = task.model.spaces
        advice = "use an oracle that is asked state by state, such as ippc"
        task.limits.check("states", spaces.state_count, "a policy.csv would list {} states", advice)
        forms = [*task.emit, *([task.form] if task.target or not task.emit else [])]
        warn_if_choking(task, forms)
        texts = {path.name: path.read_bytes() for path in task.files(*forms)}
        digest = hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()
        number = "final" if task.number is None else f"{task.number:04}"
        folder = self._home / f"{number}-{digest[:12]}"

        answer = folder / _ANSWER
        if answer.exists():
            try:
                return Plan(read_answer(task, answer))
            except OracleError as error:
                raise InputError(f"{answer}: {error}") from None
        report = account_of(task)
        with OutputFolder(folder) as output:
            output.start_run(RunId.of("episode", digest))
            actions = [factor.name for factor in spaces.actions]
            output.write(texts | episode_file(task), {**report, "action_factors": actions})
        raise Waiting(folder, report)
