"""The policy that a learned domain gives in an instance that it was not learned on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmdp_compile.errors import InputError, listing
from fmdp_compile.formats.experience import STEPS_FILE, load_experiences
from fmdp_compile.formats.rddl.lifted import DOMAIN_FILE, ground
from fmdp_compile.limits import Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.signature import Signature
from fmdp_compile.storage.folder import MANIFEST, read_report

__all__ = ["learned_model"]

log = logging.getLogger(__name__)


def learned_model(folder: object, problem: DBN, limits: Limits) -> DBN | None:
    """The problem as a relational run's folder has learned it to be. None if that is no such
    folder, or if its run was in this very instance, so that its policy serves."""
    if not isinstance(folder, str | Path) or not Path(folder, STEPS_FILE).exists():
        return None
    if not (signature := problem.signature):
        return None
    known = [each.signature for each in load_experiences([folder], signature)]
    if known[-1].as_text() == signature.as_text():
        return None
    path = Path(folder, DOMAIN_FILE)
    try:
        text = path.read_text("utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: the learned domain cannot be read ({error})") from None
    log.warning("%s was learned on other instances, so the policy is planned in %s", folder, path)
    if ground_only := read_report(Path(folder, MANIFEST)).get("ground"):
        log.warning("the ground trees for %s cannot carry over to this one", listing(ground_only))
    if untested := list(_newly_varying(signature, known)):
        log.warning(
            "%s had one value wherever steps were taken, and has others here, so what that changes "
            "is unknown; go on learning here with --from",
            listing(untested),
        )
    model = ground(str(path), text, problem.spaces(), limits)
    model.start_at(problem.start)
    return model


def _newly_varying(signature: Signature, known: Sequence[Signature]) -> Iterator[str]:
    for schema in signature.schemas:
        seen = set().union(*(each.values(schema.name) for each in known))
        if schema.kind == "fact" and len(seen) <= 1 and signature.values(schema.name) - seen:
            yield schema.name
