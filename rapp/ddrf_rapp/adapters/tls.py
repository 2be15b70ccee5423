"""TLS for every client. A server's certificate and name are always checked."""

import ssl
from pathlib import Path

from pydantic import Field

from ddrf_policies import InputError
from ddrf_rapp.terms import Closed

# OpenSSL's words for what Python 3.13 began to refuse, and that Mosquitto's own recipe for certificates leaves out.
_STRICT_REFUSALS = (
    "CA cert does not include key usage extension",
    "Basic Constraints of CA cert not marked critical",
    "Missing Authority Key Identifier",
    "Missing Subject Key Identifier",
)
_ADVICE = (
    "From version 3.13, Python checks certificates strictly. Make the CA's certificate again from the same key, with "
    "`openssl req -x509 -addext keyUsage=critical,keyCertSign,cRLSign`, and sign the server's with the extensions "
    "`authorityKeyIdentifier=keyid` and `subjectAltName`"
)


def with_advice(cause: str) -> str:
    """Why a connection failed, with what to do about it if that is a certificate which used to be accepted."""
    return f"{cause}. {_ADVICE}" if any(refusal in cause for refusal in _STRICT_REFUSALS) else cause


class TlsSettings(Closed):
    ca_file: Path | None = Field(None, description="Certificates to trust, in place of the system's.")
    cert_file: Path | None = Field(None, description="A client certificate.")
    key_file: Path | None = Field(None, description="Its key, unencrypted, unless it is in `cert_file`.")

    def tls_context(self) -> ssl.SSLContext:
        reading = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if reading := self.cert_file:
                context.load_cert_chain(reading, self.key_file, password="")
        except OSError as error:
            files = f"{reading} or {self.key_file}" if reading == self.cert_file and self.key_file else reading
            raise InputError(f"{files}: cannot be used for TLS: {error.strerror or error}") from error
        return context
