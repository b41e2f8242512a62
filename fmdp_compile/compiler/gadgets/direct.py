"""Gadgets for known scopes, which take one step: DORL's (section 4.1), and a plain DBN."""

from fmdp_compile.compiler.gadgets.gadget import Gadget
from fmdp_compile.compiler.gadgets.legend import DIRECTIONS
from fmdp_compile.compiler.gadgets.lookup import Lookup
from fmdp_compile.compiler.gadgets.parts import add_choice, new_gadget
from fmdp_compile.core.model.optimistic import OptimisticModel

__all__ = ["direct_gadget"]


def direct_gadget(model: OptimisticModel) -> Gadget:
    """Each state factor reads its one scope, and unless the model is plain, a direction."""
    spaces = model.spaces
    dbn = new_gadget(model, "directions" if model.has_choices else "plain", 1, real_actions=True)
    lookups = [Lookup.of(model, target, wire_shared=True) for target in range(len(spaces.targets))]
    for factor, lookup in zip(spaces.states, lookups, strict=False):
        direction = None
        if model.has_choices:
            direction = add_choice(dbn, f"toward_{factor.name}", factor.size, "direction")
            dbn.annotations.meanings[direction.name] = factor.values
        dbn.transitions[factor.name] = lookup.transition(spaces.inputs, [], direction)
    for name, lookup in zip(spaces.rewards, lookups[len(spaces.states) :], strict=True):
        dbn.rewards[name] = lookup.reward(spaces.inputs, [])
    if model.has_choices:
        dbn.annotations.notes.append(DIRECTIONS)
    return Gadget(dbn, spaces)
