"""What only a real kernel shows."""

import pytest
from jupyter_client.manager import run_kernel


@pytest.mark.slow
def test_no_widget_is_lost_when_the_server_is_slow_to_read():
    """Each Workbench is a burst of 2,000 messages, and ZeroMQ drops what it cannot queue."""
    code = "import nbrandparam as rp, ipywidgets as W\n"
    code += "benches = [rp.Workbench(rp.examples.logistic('bimodal')) for _ in range(6)]"
    wanted = {"every": "' '.join(W.widgets.widget._instances)"}
    with run_kernel() as client:
        reply = client.execute(code, user_expressions=wanted, reply=True, timeout=300)
        found = reply["content"]["user_expressions"]
        missing = set(found["every"]["data"]["text/plain"].strip("'").split())
        assert len(missing) > 5000
        while missing:  # Raises Empty if a widget never arrives.
            message = client.get_iopub_msg(timeout=20)
            if message["msg_type"] == "comm_open":
                missing.discard(message["content"]["comm_id"])
