"""The policy that a learned domain gives in an instance that it was not learned on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.atoms import readings
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.objective import AVERAGE
from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.trees import Constant, Copy, Distribution, nodes, restrict
from fmdp_compile.core.storage.folder import MANIFEST, read_report
from fmdp_compile.formats.experience import STEPS_FILE, load_experiences
from fmdp_compile.formats.rddl.lifted import DOMAIN_FILE, ground, instance_text
from fmdp_compile.formats.rddl.reader import RddlReader
from fmdp_compile.formats.rddl.source import Source

__all__ = ["learned_model"]

log = logging.getLogger(__name__)


def learned_model(folder: object, problem: DBN, limits: Limits) -> DBN | None:
    """The problem as a relational run's folder has learned it to be. None if that is no such
    folder, or if its run was in this very instance, so that its policy serves."""
    if not isinstance(folder, str | Path) or not Path(folder, STEPS_FILE).exists():
        return None
    signature = problem.signature
    if not signature:
        return None
    known = [experience.signature for experience in load_experiences([folder], signature)]
    if known[-1].as_text() == signature.as_text():
        return None
    path = Path(folder, DOMAIN_FILE)
    try:
        text = path.read_text("utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: the learned domain cannot be read ({error})") from None
    log.warning("%s was learned on other instances, so the policy is planned in %s", folder, path)
    ground_only = read_report(Path(folder, MANIFEST)).get("ground")
    if ground_only:
        log.warning("the ground trees for %s cannot carry over to this one", listing(ground_only))
    untested = list(_newly_varying(signature, known))
    if untested:
        log.warning(
            "%s had one value wherever steps were taken, and has others here, so what that changes "
            "is unknown; go on learning here with --from",
            listing(untested),
        )
    _check_ranges(str(path), text, problem, limits)
    model = ground(str(path), text, problem.spaces(), limits)
    model.start_at(problem.start)
    return model


def _check_ranges(name: str, domain: str, problem: DBN, limits: Limits) -> None:
    """Refuse a domain whose bound on an int does not carry over to the problem."""
    signature = problem.signature
    assert signature
    if not any(schema.kind == "state" and schema.range == "int" for schema in signature.schemas):
        return
    advice = "go on learning here with --from"
    instance = instance_text(problem.spaces(), problem.initial_state, AVERAGE, limits, filled=False)
    try:
        learned = RddlReader(Source([(name, domain), ("its instance", instance)]), limits).read()
    except InputError as error:
        raise InputError(
            f"{error}; so its bounds are in doubt in {problem.name}; {advice}"
        ) from None
    learned_ends = _ends_of_ints(learned, signature)
    for fluent, (low, high) in _ends_of_ints(problem, signature).items():
        least, most = learned_ends[fluent]
        if (least, most) != (low, high):
            raise InputError(
                f"{name}: in {problem.name} it takes {fluent} from {least} to {most}, and not from "
                f"{low} to {high}, so its bound is in doubt; {advice}"
            )


def _ends_of_ints(dbn: DBN, signature: Signature) -> dict[str, tuple[int, int]]:
    """The least and the greatest value that each int schema can reach."""
    ends = {}
    read = readings(signature, "state", dbn.states)
    for schema in signature.schemas:
        if schema.kind == "state" and schema.range == "int":
            reached = [
                int(codes[value])
                for column, codes in zip(*read[schema.name], strict=True)
                for value in _reachable(dbn, dbn.states[column])
            ]
            ends[schema.name] = min(reached, default=0), max(reached, default=0)
    return ends


def _reachable(dbn: DBN, factor: Factor) -> set[int]:
    """The value indices that a factor can come to, whatever the others are."""
    sizes = {other.name: other.size for other in (*dbn.inputs, *(f for f, _ in dbn.drawn()))}
    reached = set[int]()
    waiting = {dbn.initial[factor.name]}
    while waiting:
        value = waiting.pop()
        reached.add(value)
        tree = restrict(dbn.transitions[factor.name], {factor.name: value}, factor.size)
        for node in nodes(tree):
            match node:
                case Constant(following):
                    waiting.add(int(following))
                case Distribution(probabilities):
                    waiting.update(k for k, probability in enumerate(probabilities) if probability)
                case Copy(parent, shift):
                    waiting.update((k + shift) % factor.size for k in range(sizes[parent]))
        waiting -= reached
    return reached


def _newly_varying(signature: Signature, known: Sequence[Signature]) -> Iterator[str]:
    for schema in signature.schemas:
        seen = set().union(*(seen_signature.values(schema.name) for seen_signature in known))
        if schema.kind == "fact" and len(seen) <= 1 and signature.values(schema.name) - seen:
            yield schema.name
