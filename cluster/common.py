"""What both recipes share: the settings, and TLS.

Whoever reaches a Dask scheduler can run any code on its workers, as you. So every connection must show a certificate
that only you can read, and the dashboards, which have no such check, stay on the loopback address.
"""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from distributed import Security

from kamscale import KamscaleError
from kamscale.io.toml_file import read_toml
from kamscale.units import parse_bytes

LOOPBACK_DASHBOARD = "127.0.0.1:0"
ALLOWED_FAILURES = 20  # workers die at their wall time through no fault of the task that they were running


@dataclass(frozen=True)
class Settings:
    interface: str
    shared_folder: Path
    cores: int
    memory_bytes: int
    most_jobs: int = 16
    wall_time_minutes: int = 60
    directives: list[str] = field(default_factory=list)


def read_settings() -> Settings:
    path = os.environ.get("KAMSCALE_CLUSTER") or Path(__file__).with_name("settings.toml")
    try:
        values = read_toml(path)
        values["memory_bytes"] = parse_bytes(values.pop("memory"), "memory")
        values["shared_folder"] = Path(values["shared_folder"]).expanduser().absolute()
        slurm = values.pop("slurm", {})
        settings = Settings(**values, **slurm)
    except KeyError as error:
        sys.exit(f"Error: {path} lacks the setting {error}. Add it.")
    except (KamscaleError, TypeError) as error:
        sys.exit(f"Error in {path}: {error}")
    for name in ("cores", "most_jobs", "wall_time_minutes"):
        if not isinstance(value := getattr(settings, name), int) or value < 1:
            sys.exit(f"Error in {path}: {name} is {value!r}, but must be a whole number above 0, without quotes.")
    if not isinstance(settings.directives, list):
        sys.exit(f'Error in {path}: directives must be a list, such as ["--partition=long"].')
    if settings.interface not in (interfaces := psutil.net_if_addrs()):
        sys.exit(f"Error in {path}: there is no interface {settings.interface!r} here, only {', '.join(interfaces)}.")
    settings.shared_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return settings


def write_certificate(folder: Path) -> None:
    """A new self-signed certificate and its key, for the owner's eyes only."""
    made = Security.temporary()
    for name, text in (("certificate.pem", made.tls_ca_file), ("key.pem", made.tls_client_key)):
        (folder / name).unlink(missing_ok=True)
        (folder / name).touch(mode=0o600, exist_ok=False)
        (folder / name).write_text(text)


def tls_environment(folder: Path) -> dict[str, str]:
    """Dask's settings for a scheduler, worker or client that accepts only the certificate in `folder`."""
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    settings = {"COMM__REQUIRE_ENCRYPTION": "True", "COMM__DEFAULT_SCHEME": "tls", "COMM__TLS__CA_FILE": certificate}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"COMM__TLS__{role}__CERT": certificate, f"COMM__TLS__{role}__KEY": key}
    settings["SCHEDULER__ALLOWED_FAILURES"] = str(ALLOWED_FAILURES)
    return {f"DASK_DISTRIBUTED__{name}": value for name, value in settings.items()}
