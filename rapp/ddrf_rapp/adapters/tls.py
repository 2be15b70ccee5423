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


class TlsSettings(Closed):
    """The certificates with which a client checks its server, and identifies itself."""

    ca_file: Path | None = Field(None, description="Certificates to trust, in place of the system's.")
    cert_file: Path | None = Field(None, description="A client certificate.")
    key_file: Path | None = Field(None, description="Its key, unencrypted, unless it is in `cert_file`.")

    def tls_context(self) -> ssl.SSLContext:
        """Load the certificates. Raises `InputError`, which names the file that is at fault."""
        loading = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                loading = self.cert_file
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            may_be_the_key = loading == self.cert_file and self.key_file
            files = f"{loading} or {self.key_file}" if may_be_the_key else loading
            raise InputError(f"{files}: cannot be used for TLS: {error.strerror or error}") from error
        return context


def with_advice(cause: str) -> str:
    """Add the remedy to the cause of a failed connection, if that is Python's strict check of certificates."""
    return f"{cause}. {_ADVICE}" if any(refusal in cause for refusal in _STRICT_REFUSALS) else cause
