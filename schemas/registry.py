"""The little that we need of a Confluent Schema Registry."""

import asyncio
import json
from typing import Any
from urllib.parse import quote
from uuid import UUID

import httpx

from rating.errors import KenshinError, Refused
from schemas.shape import unusable

TIMEOUT_SECONDS = 10.0
_SCHEMA_NOT_FOUND = 40403
_CONTENT_TYPE = "application/vnd.schemaregistry.v1+json"


class RegistryUnavailable(KenshinError):
    """The registry gave no answer that can be trusted. Try again later: the record is not at fault."""


class Registry:
    def __init__(self, url: str) -> None:
        address = _address(url)
        # The credentials are kept out of the URL, which httpx logs and quotes in its errors.
        self._auth = (address.username, address.password) if address.userinfo else None
        self._url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._client: httpx.AsyncClient | None = None

    async def schema(self, prefix: bytes) -> str:
        """The text of the schema that a record's prefix names. Raises `Refused` if there is no such Avro schema."""
        by, name = ("guids", UUID(bytes=prefix[1:])) if prefix[0] else ("ids", int.from_bytes(prefix[1:], signed=True))
        status, answer = await self._ask("GET", f"schemas/{by}/{name}")
        if status == 404 and answer.get("error_code") == _SCHEMA_NOT_FOUND:
            raise Refused("unknown_schema", f"The Schema Registry has no schema {name}.")
        if status != 200 or not isinstance(answer.get("schema"), str):
            raise self._unexpected(status, answer, f"asked for schema {name}")
        if answer.get("schemaType") not in (None, "AVRO"):
            raise unusable(f"schema {name} is not Avro")
        if answer.get("references"):
            raise unusable(f"schema {name} refers to other schemas, and must be self-contained")
        return str(answer["schema"])

    async def id_of(self, subject: str, schema: object) -> int:
        """Register a schema. Where that is not allowed, it is enough that someone else has."""
        path, body = f"subjects/{quote(subject, safe='')}", {"schema": json.dumps(schema, ensure_ascii=False)}
        status, answer = await self._ask("POST", f"{path}/versions", body)
        refusal = self._unexpected(status, answer, f"asked to register {subject}")
        if 400 <= status < 500:
            status, answer = await self._ask("POST", path, body)
        schema_id = answer.get("id")
        if status != 200 or not isinstance(schema_id, int) or not 0 <= schema_id < 2**31:
            raise refusal
        return schema_id

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.aclose()

    async def _ask(self, method: str, path: str, body: object = None) -> tuple[int, dict[str, Any]]:
        self._client = self._client or httpx.AsyncClient(auth=self._auth, timeout=None)
        headers = {"Accept": f"{_CONTENT_TYPE}, application/json", "Content-Type": _CONTENT_TYPE}
        try:
            # One deadline for it all: httpx's own start again with each byte.
            async with asyncio.timeout(TIMEOUT_SECONDS):
                response = await self._client.request(method, f"{self._url}/{path}", json=body, headers=headers)
        except TimeoutError:
            raise self._unavailable(f"gave no answer in {TIMEOUT_SECONDS:g} seconds") from None
        except (httpx.HTTPError, OSError) as error:
            raise self._unavailable(f"cannot be reached ({str(error).rstrip('.') or type(error).__name__})") from None
        return response.status_code, _json_object(response)

    def _unexpected(self, status: int, answer: dict[str, Any], when: str) -> RegistryUnavailable:
        code = answer.get("error_code")
        detail = f"error {code}" if isinstance(code, int) else "not a registry's answer"
        return self._unavailable(f"answered HTTP {status} ({detail}) when {when}")

    def _unavailable(self, what: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"The Schema Registry at {self._url} {what}.")


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    # An unescaped / ? or # in a password would leave the rest of it in the part that messages show.
    stray = "@" in address.path or address.query or address.fragment
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535 or stray:
        raise KenshinError(
            "KENSHIN_SCHEMA_REGISTRY_URL must look like https://user:password@host:8081, "
            "with any special characters in the password percent-encoded."
        )
    return address


def _json_object(response: httpx.Response) -> dict[str, Any]:
    try:
        answer = response.json()
    except (ValueError, RecursionError):
        return {}
    return answer if isinstance(answer, dict) else {}
