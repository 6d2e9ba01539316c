import re
import sys
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/architecture.md"


def test_the_manuals_subscriber_takes_silence_for_unavailable(graph):
    from builtin_interfaces.msg import Duration

    from mlsf.msg import Alert

    (example,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    publisher = graph.node.create_publisher(Alert, "alert", 10)
    process = graph.run(
        sys.executable, "-c", example, "--ros-args", "-r", f"__ns:={graph.namespace}"
    )
    safe = Alert(level=Alert.SAFE, valid_for=Duration(nanosec=500_000_000))
    graph.wait_for(lambda: "SAFE" in graph.log, meanwhile=lambda: publisher.publish(safe))
    graph.wait_for(lambda: graph.log.endswith("SAFE\nUNAVAILABLE\n"))
    process.kill()
