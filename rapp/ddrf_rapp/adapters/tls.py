"""TLS for every client. A server's certificate and name are always checked."""

import ssl
from pathlib import Path

from pydantic import Field

from ddrf_policies import InputError
from ddrf_rapp.terms import Closed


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
