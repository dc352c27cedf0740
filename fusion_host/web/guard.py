"""Who may ask, and the headers that every answer carries."""

import base64
import hashlib
import hmac
import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fusion_host.web.listener import is_loopback
from fusion_host.web.view import Setup

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII)
# Plotly writes its own styles. Scripts come only from this server.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src {images}; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


def refusal(status: int, text: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"error": text}, status, headers)


class Guard:
    """Wraps the application: checks the token or the host name, and adds the safety headers."""

    def __init__(self, app: ASGIApp, setup: Setup) -> None:
        self._app, self._names = app, {"localhost", setup.host_name.lower()}
        self._digest = _digest(setup.token.encode()) if setup.token else None
        # Plotly paints the waterfall into a `data:` image, which asks no host for anything.
        images = "'self' data:"
        if setup.tile_url:
            tiles = urlsplit(setup.tile_url)
            images += f" {tiles.scheme}://{tiles.netloc}"
        self._headers = _HEADERS | {"content-security-policy": _POLICY.format(images=images)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._refuse(Headers(scope=scope)) or self._app
        await app(scope, receive, send_with_headers)

    def _refuse(self, headers: Headers) -> Response | None:
        if self._digest is not None:
            offered = _offered_token(headers.get("authorization", ""))
            if hmac.compare_digest(_digest(offered), self._digest):
                return None
            return refusal(
                401,
                "give the token: as the password in a browser, with any user name, or in the "
                "header `Authorization: Bearer TOKEN`",
                {"www-authenticate": 'Basic realm="Bandwatch: the token is the password"'},
            )
        # Another site can point its own name at 127.0.0.1, and then read from a browser here.
        match = _HOST.fullmatch(headers.get("host", "localhost").lower())
        if match and ((name := match[1] or match[2]) in self._names or is_loopback(name)):
            return None
        return refusal(
            403,
            "without a token only localhost is served; use 127.0.0.1, or start the host with "
            "--token-file",
        )


def _offered_token(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode()
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _digest(token: bytes) -> bytes:
    """Of one length, so that a comparison's time does not give the token's away."""
    return hashlib.sha256(token).digest()
