"""The parts behind some settings, for tests that drive them directly."""

from fmdp_compile import Task
from fmdp_compile.learning.configuration import Parts


def estimator_of(settings, spaces, truth=None):
    parts = Parts.of(settings)
    return parts.new_estimator(parts.grant(spaces, truth))


def build_gadget(model, construction, **options):
    return Task(model, construction, **options).gadget
