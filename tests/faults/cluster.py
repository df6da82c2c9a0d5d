"""Three Kafka nodes that replicate each other, as in production."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from kenshin.local.kafka import KafkaServer
from kenshin.local.ports import HOST, choose_ports
from tests.support.servers import machine_settings

NODES = (1, 2, 3)
LISTENERS = ("PLAINTEXT", "CONTROLLER")
CLUSTER_ID = "a2Vuc2hpbi10ZXN0cy0zeA"
REPLICATED = {
    "offsets.topic.replication.factor": "3",
    "min.insync.replicas": "2",
    # Leaders go back to a broker that has returned, so each fault moves them twice.
    "leader.imbalance.check.interval.seconds": "2",
}


@contextmanager
def cluster_in(folder):
    ports = choose_ports([f"{listener}{node}" for node in NODES for listener in LISTENERS], {})
    voters = ",".join(f"{node}@{HOST}:{ports[f'CONTROLLER{node}']}" for node in NODES)
    brokers = []
    with ExitStack() as held:
        for node in NODES:
            broker = KafkaServer(
                folder / f"kafka-{node}",
                machine_settings(),
                properties=REPLICATED | {"node.id": str(node), "controller.quorum.voters": voters},
                format_options=["--cluster-id", CLUSTER_ID],
            )
            broker.ports = {listener: ports[f"{listener}{node}"] for listener in LISTENERS}
            held.callback(broker.abort)
            brokers.append(broker)
        with ThreadPoolExecutor() as pool:  # none is ready until two are up
            list(pool.map(KafkaServer.start, brokers))
        yield brokers
