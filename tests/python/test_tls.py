"""TLS to PostgreSQL, on a cluster of the test's own."""

import os
import socket
import subprocess

import pytest

from harness import DEADLINE_SECONDS, stop


def test_the_servers_certificate_is_verified(program, monkeypatch):
    program.run("migrate")
    cluster = program.folder / "oktacast-data" / "postgres"
    for name in ("server", "stranger"):
        request = f"req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.crt -subj /CN={name}"
        extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        subprocess.run(
            ["openssl", *f"{request} {extensions}".split()],
            cwd=cluster,
            check=True,
            capture_output=True,
            timeout=DEADLINE_SECONDS,
        )
        subprocess.run(
            ["chown", f"--reference={cluster}", cluster / f"{name}.key"], check=True, timeout=DEADLINE_SECONDS
        )
    (cluster / "postgresql.auto.conf").write_text("ssl = on\n")

    # The private server has no TCP and PostgreSQL no TLS on its socket, so this starts it afresh.
    (cluster / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    postgres = (cluster / "postmaster.opts").read_text().split()[0]
    # By handle, since under root the server's user may not enter the folders above.
    handle = os.open(cluster, os.O_RDONLY)
    command = [postgres, "-D", f"/proc/self/fd/{handle}", "-p", str(port), "-k", ""]
    process = subprocess.Popen(command, user=cluster.stat().st_uid, cwd="/", pass_fds=[handle])
    try:
        url = f"--database-url=postgres://oktacast@127.0.0.1:{port}/postgres?sslmode="
        assert "up to date" in program.run("migrate", f"{url}verify-full&sslrootcert={cluster}/server.crt")
        assert "up to date" in program.run("migrate", f"{url}require")
        for mode in ("verify-full", "require"):
            with pytest.raises(RuntimeError, match="invalid peer certificate.*subjectAltName"):
                program.run("migrate", f"{url}{mode}&sslrootcert={cluster}/stranger.crt")
        with pytest.raises(RuntimeError, match="invalid peer certificate"):
            program.run("migrate", f"{url}require&sslrootcert=system")
        monkeypatch.setenv("SSL_CERT_FILE", f"{cluster}/server.crt")
        assert "up to date" in program.run("migrate", f"{url}require&sslrootcert=system")
        with pytest.raises(RuntimeError, match="no encryption"):
            program.run("migrate", f"{url}disable")
    finally:
        stop(process)
