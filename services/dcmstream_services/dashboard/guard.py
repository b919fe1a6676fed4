"""Keep other web sites and other machines from reading or reviewing a patient's results."""

import hmac
import ipaddress
import socket
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dcmstream_services.sockets import is_local

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    return "/" not in host and is_local(f"tcp://{host}:0")


class Guard:
    """Checks the Host, the Origin and the token of every request and WebSocket."""

    def __init__(self, app: ASGIApp, host: str, port: int, token: str | None) -> None:
        self._app = app
        self._host = host
        self._token = token and quote(token, safe="")  # as a cookie can hold it
        self._cookie = f"dcmstream-{port}"

    def _is_ours(self, host_header: str) -> bool:
        """Another site can point a name of its own at this machine, but not a bare address."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            if is_loopback(name) or is_loopback(self._host):
                return is_loopback(name)
            own = name in (self._host.lower(), socket.gethostname().lower())
            return own or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _matches(self, quoted: str) -> bool:
        return hmac.compare_digest(quoted.encode(), (self._token or "").encode())

    def _intercept(self, request: HTTPConnection) -> Response | None:
        """Return the answer to a request that is not to reach the application."""
        host = request.headers.get("host", "")
        origin = request.headers.get("origin")
        if not self._is_ours(host):
            return PlainTextResponse("Unknown host name. Use the address that was printed.", 403)
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        offered = request.query_params.get("token") or bearer
        presented = bool(self._token) and self._matches(quote(offered, safe=""))
        # A browser adds the cookie by itself, so only a token that is presented excuses an origin.
        if origin not in (None, f"http://{host}", f"https://{host}") and not presented:
            return PlainTextResponse("A page from another site must present the token.", 403)
        if presented and request.scope["type"] == "http" and request.scope["path"].endswith("/"):
            response = RedirectResponse("./", 303)  # takes the token out of the address bar
            response.set_cookie(self._cookie, str(self._token), httponly=True, samesite="strict")
            return response
        if self._token and not (presented or self._matches(request.cookies.get(self._cookie, ""))):
            return PlainTextResponse("This dashboard needs its token. Add ?token=... once.", 401)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        response = self._intercept(HTTPConnection(scope))
        if response and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await (response or self._app)(scope, receive, send_with_headers)
