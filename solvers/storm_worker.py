"""Runs Storm for the ``storm`` oracle: ``storm_worker.py QUESTION.json ANSWER.json``."""

import json
import sys
from pathlib import Path
from typing import Any


def solve(question: dict[str, Any]) -> dict[str, Any]:
    """Each state where the gadget is at rest, with its optimum and the label chosen there."""
    import stormpy

    program = stormpy.parse_prism_program(question["model"])
    (formula,) = stormpy.parse_properties(question["query"], program)
    options = stormpy.BuilderOptions([formula.get_raw_formula()])
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    model = stormpy.build_model(program, options=options)
    result = stormpy.model_checking(model, formula, extract_scheduler=True)
    scheduler = result.get_scheduler()
    variables = {v.name: v for v in program.variables}

    def column(name: str) -> list[int]:
        return list(model.state_valuations.get_values_states(variables[name]))

    resting = list(range(model.nr_states))
    for name, value in question["rest"].items():
        values = column(name)
        resting = [state for state in resting if values[state] == value]
    columns = [column(name) for name in question["state"]]

    def label(state: int) -> str:
        choice = model.get_choice_index(
            state, scheduler.get_choice(state).get_deterministic_choice()
        )
        return min(model.choice_labeling.get_labels_of_choice(choice), default="")

    return {
        "states": [[int(values[state]) for values in columns] for state in resting],
        "labels": [label(state) for state in resting],
        "values": [result.get_value(state) for state in resting],
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(solve(json.loads(Path(sys.argv[1]).read_text()))))
