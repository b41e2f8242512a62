"""The ``ippc`` oracle: we serve the IPPC protocol, and the user's client plans.

To learn the action at a state, we start a round there and read the first action.
"""

import socket
from functools import partial
from typing import ClassVar

from fmdp_compile.compiler.pipeline import write
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.storage.atomic import write_atomically
from fmdp_compile.formats.rddl.writer import instance_name
from fmdp_compile.formats.writing import format_of
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

from .process import POLL, PlannerProcess, fill_command, missing_program
from .session import Channel, Session

__all__ = ["HOST", "IppcOracle"]

HOST = "127.0.0.1"

_DEEP = 15
"""Real steps of look-ahead in a model without optimism, where rewards may lie far off."""


class IppcOracle(Oracle):
    summary = (
        "serves the IPPC protocol on 127.0.0.1 to a client of yours, and asks it state by state"
    )
    in_scratch: ClassVar[bool] = False
    """Whether the client runs in a scratch folder, and not in the current one."""
    any_model = True
    takes: ClassVar[tuple[str, ...]] = ("command", "horizon", "timeout")

    def missing(self) -> str | None:
        return missing_program(self.options.command, "my-client {instance} {host} {port}")

    def served_model(self, task: Task) -> DBN:
        """The gadget as the client gets it. Its horizon reaches just past the third payment.

        A plain DBN gets the whole horizon of the objective, if that has one.
        """
        dbn, stated = task.gadget.dbn, task.objective.horizon
        horizon = max(3 * dbn.period + 1, 5)
        if isinstance(task.model, PlainModel):
            horizon = (stated or _DEEP) * dbn.period
        horizon = max(2, min(horizon, stated * dbn.period) if stated else horizon)
        return dbn.copy(horizon=self.options.horizon or horizon, starts=None)

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        """The client's command line, given the `values` of the placeholders."""
        return fill_command(self.options.command or "", values)

    def plan(self, task: Task) -> Plan:
        task.files("rddl")
        dbn = self.served_model(task)
        texts = write(dbn, format_of("rddl", task.dialect), task.limits)
        connect = partial(self._connect, task, dbn, texts)
        return Plan(Session(task, dbn, connect, "\n".join(texts.values())))

    def _connect(self, task: Task, dbn: DBN, texts: dict[str, str]) -> Channel:
        process = PlannerProcess(self.options.timeout)
        for name, text in texts.items():
            write_atomically(process.scratch / name, text)
        with socket.create_server((HOST, 0)) as server:
            values = {"host": HOST, "port": server.getsockname()[1], "instance": instance_name(dbn)}
            values |= {f"{name.partition('.')[0]}_file": process.scratch / name for name in texts}
            values |= {"folder": process.scratch}
            values |= {"horizon": dbn.horizon, "period": dbn.period, "seed": task.seed % 2**31}
            process.start(self.command(task, process, values), in_scratch=self.in_scratch)
            connection = process.wait_for(lambda: _accept(server))
        return Channel(process, connection)


def _accept(server: socket.socket) -> socket.socket | None:
    server.settimeout(POLL)
    try:
        return server.accept()[0]
    except TimeoutError:
        return None
