"""A small IPPC client that really plans: ``client.py PORT [FAULT]``."""

import base64
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree


def planner(text):
    """Look ahead on the task. Returns a function from fluents to the true action fluents."""
    import numpy as np

    from fmdp_compile.formats.rddl.coding import codings
    from fmdp_compile.formats.rddl.parser import Source
    from fmdp_compile.formats.rddl.reader import RddlReader
    from fmdp_compile.planning.explicit import explore

    dbn = RddlReader(Source([("task", text)])).read()
    mdp, coded = explore(dbn), codings(dbn)
    values = np.zeros(len(mdp.states))
    for _ in range(dbn.horizon):
        worth = mdp.rewards + mdp.transitions @ values
        values = mdp.best(worth)

    def act(fluents):
        assert set(fluents) == {name for f in dbn.states for name in coded[f.name].fluents}
        state = [coded[factor.name].decode(fluents) for factor in dbn.states]
        (s,) = np.flatnonzero((mdp.states == state).all(axis=1))
        choice = mdp.actions[mdp.first[s] + worth[mdp.first[s] : mdp.first[s + 1]].argmax()]
        pairs = zip(dbn.actions, choice.tolist(), strict=True)
        return [
            name for f, value in pairs for name, on in coded[f.name].encode(value).items() if on
        ]

    return act


def misbehave(fault):
    """Fail in one of the ways that planners do, having left a child behind."""
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path("pids").write_text(f"{os.getpid()} {child.pid}")
    print("last words", flush=True)
    if fault == "hang":
        time.sleep(600)
    if fault == "crash":
        os.kill(os.getpid(), 9)
    os._exit({"quit": 0, "fail": 3}[fault])


def main(port, fault=""):
    if fault.startswith("early-"):
        misbehave(fault.removeprefix("early-"))
    connection = socket.create_connection(("127.0.0.1", int(port)))
    stream = connection.makefile("rb")

    def send(text):
        connection.sendall(text.encode() + b"\0")

    def receive():
        return ElementTree.fromstring(b"".join(iter(lambda: stream.read(1) or sys.exit(), b"\0")))

    send("<session-request><problem-name>p</problem-name></session-request>")
    task = base64.b64decode(receive().findtext("task")).decode()
    act = (lambda _: []) if fault else planner(task)
    for number in range(1000):
        send("<resource-request></resource-request>")
        assert receive().tag == "resource-notification"
        send("<round-request><execute-policy>yes</execute-policy></round-request>")
        assert receive().tag == "round-init"
        observed = receive().iter("observed-fluent")
        truth = {"true": True, "false": False}
        fluents = {o.findtext("fluent-name"): truth[o.findtext("fluent-value")] for o in observed}
        with open("queries", "a") as queries:
            print(sorted(fluents.items()), file=queries)
        chosen = act(fluents)
        if fault and number == 2:
            if fault == "garbage":
                send("<actions><action>")
            wrong = {"unknown": ["explode"], "two": ["choice-is1", "choice-is2"], "garbage": []}
            chosen = wrong[fault] if fault in wrong else misbehave(fault)
        parts = (
            f"<action-name>{name}</action-name><action-value>true</action-value>" for name in chosen
        )
        send("<actions>" + "".join(f"<action>{part}</action>" for part in parts) + "</actions>")
        assert receive().tag == "round-end"


if __name__ == "__main__":
    main(*sys.argv[1:])
