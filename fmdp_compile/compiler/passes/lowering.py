"""The passes that every DBN goes through, to be fit for a file. Each keeps the optimum."""

from fmdp_compile.compiler.passes.base import Compilation, Keeps, Pass
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.formats.lowering import embed_starts, late_rewards, lower
from fmdp_compile.formats.starting import draw_start

__all__ = ["DrawStart", "EmbedStarts", "Lower", "PayLate"]


class Lower(Pass):
    """Same-step parents become small steps, and an ending becomes a bit."""

    name = "lower"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        return lower(dbn)


class EmbedStarts(Pass):
    """A gadget starts where its model does."""

    name = "embed-starts"
    keeps = Keeps.OPTIMUM

    def apply(self, compilation: Compilation) -> Compilation:
        return compilation.with_dbn(embed_starts(compilation.gadget.dbn, compilation.model.start))


class PayLate(Pass):
    """A gadget pays at the last step of its period, so its rewards make up for that discount."""

    name = "pay-late"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        if dbn.discount == 1 or dbn.period == 1:
            return dbn
        return dbn.copy(rewards=late_rewards(dbn, dbn.period - 1))


class DrawStart(Pass):
    """Several start states become two first steps that draw one."""

    name = "draw-start"
    keeps = Keeps.OPTIMUM

    def rewrite(self, dbn: DBN) -> DBN:
        return draw_start(dbn) if dbn.starts else dbn
