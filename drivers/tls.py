"""Why a connection failed, where it may have been TLS that did."""

import ssl

from .link import reason


def connection_problem(error: BaseException) -> str:
    """Why a server was not reached, in few words, from under the layers that libraries wrap it in."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_message"):
            return f"its certificate is not trusted: {cause.verify_message.rstrip('.')}"
        if isinstance(cause, ssl.SSLError) and (word := getattr(cause, "reason", None)):
            return f"TLS failed: {word.lower().replace('_', ' ')}"
        cause = cause.__cause__ or cause.__context__
    return reason(error)
