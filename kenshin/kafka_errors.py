"""Kafka's failures in an operator's words."""

import asyncio
import socket
import ssl
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaError
from aiokafka.protocol.metadata import MetadataRequest

PROBE_SECONDS = 3


def explain(error: Exception) -> str:
    """What went wrong with Kafka, as a clause."""
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message.rstrip('.')}); check KENSHIN_KAFKA_CA_FILE"
        case socket.gaierror():
            return "the host name is not known"
        case ConnectionRefusedError():
            return "the connection was refused"
        case TimeoutError() | errors.RequestTimedOutError():
            return "it gave no answer in time"
        case errors.SaslAuthenticationFailed():
            return "it refused KENSHIN_KAFKA_USERNAME and KENSHIN_KAFKA_PASSWORD"
        case errors.UnsupportedSaslMechanismError() | errors.IllegalSaslStateError():
            return "it does not offer KENSHIN_KAFKA_SASL_MECHANISM on this port"
        case errors.TopicAuthorizationFailedError() | errors.GroupAuthorizationFailedError():
            return f"this account lacks a right ({error})"
        case errors.KafkaConnectionError() | ssl.SSLError() | ConnectionError():
            return "it closed the connection"
    return str(error).rstrip(".") or type(error).__name__


async def diagnose(options: dict[str, Any], error: Exception) -> str:
    """aiokafka only logs why it could not bootstrap, so make one more connection to find out."""
    if not isinstance(error, errors.KafkaConnectionError):
        return explain(error)
    host, port, _ = collect_hosts(options.pop("bootstrap_servers"), randomize=False)[0]
    try:
        async with asyncio.timeout(PROBE_SECONDS):
            connection = await create_conn(host, port, **options)
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
    except ConnectionRefusedError as cause:
        return explain(cause)
    except (errors.KafkaConnectionError, ConnectionError, TimeoutError) as cause:
        return f"{explain(cause)}; check KENSHIN_KAFKA_SECURITY_PROTOCOL and any client certificate"
    except (KafkaError, OSError, ValueError) as cause:
        return explain(cause)
    return explain(error)
