import asyncio

import pytest

from breakoutd.backends.kafka import oauth
from breakoutd.settings import Settings
from tests.kafka.tokens import TokenEndpoint


@pytest.fixture
def endpoint():
    with TokenEndpoint("service", "a+b:c d") as endpoint:
        yield endpoint


def provider(endpoint, secret="a+b:c d"):
    login = {"kafka_sasl": "OAUTHBEARER", "kafka_username": "service", "kafka_password": secret}
    return oauth.ClientCredentials(Settings(**login, kafka_token_url=endpoint.url))


async def test_a_token_is_shared_renewed_in_time_and_kept_while_the_endpoint_fails(endpoint, monkeypatch):
    now, tokens = 0, provider(endpoint)
    monkeypatch.setattr(oauth, "time", type("Clock", (), {"monotonic": lambda: now}))
    (first,) = set(await asyncio.gather(*(tokens.token() for _ in range(5))))
    assert endpoint.requests == 1
    now, endpoint.down = 0.9 * endpoint.life, True
    assert [await tokens.token(), await tokens.token(), endpoint.requests] == [first, first, 2]
    now = endpoint.life
    with pytest.raises(oauth.NoToken, match="answered 503"):
        await tokens.token()
    now, endpoint.down = now + oauth.RETRY_SECONDS, False
    assert await tokens.token() != first


async def test_a_refusal_names_its_cause(endpoint):
    with pytest.raises(oauth.NoToken, match=r"answered 401 \(invalid_client\)"):
        await provider(endpoint, "wrong").token()
