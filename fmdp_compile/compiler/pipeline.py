"""The paper's path: counts → scopes → optimistic model → gadget → passes → text.

>>> from fmdp_compile import load_problem
>>> from fmdp_compile.compiler.estimator import EstimatorOptions
>>> from fmdp_compile.compiler.granting import Hints, grant
>>> from fmdp_compile.compiler.scopes.estimator import ScopeEstimator
>>> from fmdp_compile.formats.writing import format_of
>>> from fmdp_compile.planning.policies.rollout import random_history
>>> history = random_history(load_problem("sysadmin-ring:3"), 500, 0)
>>> knowledge = grant(history.spaces, Hints(scope_size=3))
>>> estimator = ScopeEstimator().started(knowledge, EstimatorOptions())
>>> list(Pipeline().run(history, estimator, format_of("rddl")))
['domain.rddl', 'instance.rddl']
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fmdp_compile.compiler.estimator import Estimator, model_of
from fmdp_compile.compiler.gadgets.builders import GadgetBuilder, Indices
from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.compiler.gadgets.legend import header
from fmdp_compile.compiler.passes.base import Compilation, Pass, run_passes
from fmdp_compile.compiler.passes.lowering import DrawStart, EmbedStarts, Lower, PayLate
from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import AVERAGE, Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.core.model.plain import Model, PlainModel
from fmdp_compile.core.model.situation import Situation
from fmdp_compile.core.model.steps import History
from fmdp_compile.formats.writing import Format

__all__ = ["Pipeline", "as_written", "write"]


@dataclass(frozen=True)
class Pipeline:
    """How an episode is compiled. `preconditions` says whether a gadget states which of its own
    choices are legal; those of the real actions are always stated."""

    builder: GadgetBuilder = field(default_factory=Indices)
    passes: Sequence[Pass] = ()
    objective: Objective = AVERAGE
    preconditions: bool = True
    limits: Limits = DEFAULT_LIMITS

    def run(self, history: History, estimator: Estimator, form: Format) -> dict[str, str]:
        """The whole path. A learner takes the same steps, at the start of each episode."""
        # Count each candidate scope's outcomes, and eliminate those that the counts refute.
        estimator.study(history.batches)
        # Put a floor under each probability. What the floors leave of 1 is the planner's to give.
        model = model_of(estimator, Situation(history.initial))
        start = self.start(model)
        stages = run_passes(start, self.passes)
        compiled = stages[-1].after if stages else start
        return write(compiled.gadget.dbn, form, self.limits)

    def start(self, model: Model) -> Compilation:
        """The model before any pass. Its gadget is built when it is first asked for."""
        return Compilation(model, self.builder, self.gadget_of, self.objective, limits=self.limits)

    def gadget_of(self, model: Model, builder: GadgetBuilder) -> Gadget:
        """A DBN with small scopes whose optimal value is the model's; or under the average reward,
        whose optimal gain is, once it is multiplied by the period."""
        with self.limits.recursion("the model"):
            if isinstance(model, PlainModel):
                aimed = model.dbn.copy(period=1, own=None, discount=1.0)
                aimed.aim(self.objective)
                return Gadget(Lower().rewrite(aimed), model.spaces)
            built = replace(self.start(model), rewritten=self._built(model, builder))
            return run_passes(built, [EmbedStarts(), PayLate()])[-1].after.gadget

    def _built(self, model: OptimisticModel, builder: GadgetBuilder) -> Gadget:
        if model.radii is not None:
            raise InputError(
                "ucrl2's own confidence set is an L1 ball, which no gadget expresses; use "
                "--bounds tight, or --oracle exact without --emit"
            )
        size = builder.bytes_needed(model)
        advice = "observe more steps, use --always or --passes pin"
        self.limits.check("output", size, "the gadget would take about {} bytes", advice)
        gadget = builder.build(model)
        dbn = gadget.dbn
        gadget.state_preconditions(model.preconditions, own=self.preconditions)
        dbn.annotations.notes[:0] = header(dbn, model, self.objective)
        dbn.aim(self.objective)
        return gadget


def as_written(dbn: DBN, form: Format) -> DBN:
    """The DBN that a format's files hold."""
    lowered = Lower().rewrite(dbn)
    return DrawStart().rewrite(lowered) if form.draws_starts else lowered


def write(dbn: DBN, form: Format, limits: Limits = DEFAULT_LIMITS) -> dict[str, str]:
    """The text of each file of a DBN, by its name."""
    with limits.recursion(dbn.name):
        return form.write(as_written(dbn, form), limits)
