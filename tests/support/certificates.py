"""Self-signed certificates, as NAME.pem and NAME.key."""

import subprocess

from tests.support.servers import require


def certificate(folder, name, address="127.0.0.1"):
    command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name}"
    files = [
        "-keyout",
        folder / f"{name}.key",
        "-out",
        folder / f"{name}.pem",
        "-addext",
        f"subjectAltName=IP:{address}",
    ]
    subprocess.run([require("openssl"), *command.split(), *files], check=True, capture_output=True)
    return folder / name
