"""The targets that need few words."""

from fmdp_compile.compiler.passes.base import Compilation, Pass, run_passes
from fmdp_compile.compiler.passes.shape import Shape
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.planning.targets.base import EXACT, Target, look_ahead, paths
from fmdp_compile.planning.task import Task

__all__ = [
    "SPUDD_BITS",
    "Greedy",
    "IppcClient",
    "JaxPlan",
    "PyRddlGym",
    "Rddlsim",
    "Spudd",
    "Symbolic",
    "bits",
]

SPUDD_BITS = 64
"""The most binary variables that SPUDD takes."""


def bits(dbn: DBN) -> int:
    """The binary variables that its state takes."""
    return sum(max(1, (factor.size - 1).bit_length()) for factor in dbn.states)


class Spudd(Target):
    name = "spudd"
    form = "spudd"
    reads_horizon = True
    most_paths = 10_000
    """Past this, its diagrams of a gadget take minutes."""

    def obstacle(self, task: Task, model: OptimisticModel) -> str | None:
        if paths(model) > self.most_paths:
            return "the scopes and directions are too many for its diagrams"
        if task.unchanged_joint_actions > task.limits.spudd_actions:
            return "the gadget has too many joint actions"
        if bits(run_passes(task.start, EXACT)[-1].after.gadget.dbn) > SPUDD_BITS:
            return f"the gadget has over {SPUDD_BITS} binary variables"
        return None

    def repairs(self, task: Task, compilation: Compilation) -> list[Pass]:
        """It has no average-reward mode."""
        dbn = compilation.gadget.dbn
        if dbn.own and not task.planner.horizon:
            return []
        return [look_ahead(task, task.planner.horizon or max(10 * dbn.period, 40))]

    def command(self, task: Task) -> list[str]:
        return ["Spudd", "model.spudd", "-dd"]


class _Simulator(Target):
    most_bytes = 2_000_000
    """Of RDDL. A simulator takes any number of joint actions, but is slow to load more."""

    def obstacle(self, task: Task, model: OptimisticModel) -> str | None:
        is_settled = model.scope_choices == 1
        if is_settled or task.start.builder.bytes_needed(model) <= self.most_bytes:
            return None
        return "with so many open scopes, the files would take long to load"


class Rddlsim(_Simulator):
    name = "rddlsim"
    needs_noop = True

    def command(self, task: Task) -> list[str]:
        return ["java", "rddl.competition.Server", "."]


class PyRddlGym(_Simulator):
    name = "pyrddlgym"

    def command(self, task: Task) -> list[str]:
        program = "import pyRDDLGym; print(pyRDDLGym.make('domain.rddl', 'instance.rddl').reset())"
        return ["python", "-c", program]


class Symbolic(Target):
    """pyRDDLGym-symbolic."""

    name = "symbolic"
    most_paths = 300
    """Past this, its diagrams of a gadget take minutes."""

    def obstacle(self, task: Task, model: OptimisticModel) -> str | None:
        if model.scope_choices > 1 or paths(model) > self.most_paths:
            return "the scopes and directions are too many for its diagrams"
        return None


class JaxPlan(Target):
    name = "jaxplan"


class Greedy(Target):
    name = "greedy"
    shapes = True

    def passes(self, task: Task) -> list[Pass]:
        return [Shape()] if isinstance(task.model, PlainModel) else super().passes(task)


class IppcClient(Target):
    """A client of which nothing is known gets the paper's gadget, with a horizon that it can
    search: just past the third payment. A plain DBN keeps the objective's horizon, if that has
    one."""

    name = "ippc"
    reads_horizon = True
    plain_depth = 15

    def passes(self, task: Task) -> list[Pass]:
        return []

    def repairs(self, task: Task, compilation: Compilation) -> list[Pass]:
        period = compilation.gadget.dbn.period
        stated = task.objective.horizon
        steps = max(3 * period + 1, 5)
        if isinstance(task.model, PlainModel):
            steps = (stated or self.plain_depth) * period
        steps = max(2, min(steps, stated * period) if stated else steps)
        return [look_ahead(task, task.planner.horizon or steps)]
