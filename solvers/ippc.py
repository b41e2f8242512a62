"""The ``ippc`` oracle: we serve the IPPC protocol, and the user's client plans.

To learn the action at a state, we start a round there and read the first action.
"""

import socket
from functools import partial
from pathlib import Path
from typing import ClassVar

from fmdp_compile.compiler.pipeline import as_written
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.formats.rddl.writer import instance_name
from fmdp_compile.formats.writing import format_of
from fmdp_compile.planning.oracle import Oracle, Plan
from fmdp_compile.planning.task import Task

from .process import POLL, PlannerProcess, fill_command, missing_program
from .session import Channel, Session

__all__ = ["HOST", "IppcOracle"]

HOST = "127.0.0.1"


class IppcOracle(Oracle):
    summary = (
        "serves the IPPC protocol on 127.0.0.1 to a client of yours, and asks it state by state"
    )
    in_scratch: ClassVar[bool] = False
    """Whether the client runs in a scratch folder, and not in the current one."""
    any_model = True
    takes: ClassVar[tuple[str, ...]] = ("command", "horizon", "timeout")
    target = "ippc"

    def missing(self) -> str | None:
        return missing_program(self.options.command, "my-client {instance} {host} {port}")

    def command(self, task: Task, process: PlannerProcess, values: dict[str, object]) -> list[str]:
        """The client's command line, given the `values` of the placeholders."""
        return fill_command(self.options.command or "", values)

    def plan(self, task: Task) -> Plan:
        files = [path.resolve() for path in task.files("rddl")]
        dbn = as_written(task.gadget.dbn, format_of("rddl"))
        text = b"\n".join(path.read_bytes() for path in files)
        return Plan(Session(task, dbn, partial(self._connect, task, dbn, files), text))

    def _connect(self, task: Task, dbn: DBN, files: list[Path]) -> Channel:
        process = PlannerProcess(self.options.timeout)
        with socket.create_server((HOST, 0)) as server:
            values = {"host": HOST, "port": server.getsockname()[1], "instance": instance_name(dbn)}
            values |= {f"{path.stem}_file": path for path in files}
            values |= {"folder": files[0].parent}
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
