import subprocess

from tests.support.processes import program


def make_certificates(folder, key_usage=True):
    """Two authorities, `ca` and `stranger`; and from the first, `broker` and `client` for 127.0.0.1."""

    def certificate(name, *more):
        files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt", "-subj", f"/CN={name}"]
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1"]
        subprocess.run([program("openssl"), "req", "-x509", *key, *files, *more], check=True, capture_output=True)

    for authority in ("ca", "stranger"):
        certificate(authority, *(["-addext", "keyUsage=keyCertSign"] if key_usage else []))
    for name in ("broker", "client"):
        certificate(
            name, "-CA", folder / "ca.crt", "-CAkey", folder / "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"
        )
