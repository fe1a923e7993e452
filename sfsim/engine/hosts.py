"""Joining the other hosts of a run."""

import ipaddress
import os
import socket
import sys

import jax

from sfsim.engine import devices
from sfsim.engine.options import whole
from sfsim.errors import InputError


def _is_loopback(host: str) -> bool:
    try:
        addresses = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return all(ipaddress.ip_address(address[0]).is_loopback for *_, address in addresses)


def _unreachable(problem: str) -> None:
    """On one machine all is well. Across several, the others would wait for minutes and fail."""
    if os.environ.get("SLURM_STEP_NUM_NODES", os.environ.get("SLURM_NNODES", "1")) != "1":
        raise InputError(f"hosts: {problem}")
    print(f"Warning: {problem}", file=sys.stderr)


def _first_exchange() -> None:
    """It prints a greeting from C++, which must stay out of standard output."""
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        devices.gather(jax.process_index())
    finally:
        os.dup2(output, 1)
        os.close(output)


def join_hosts(coordinator: str, processes: int, process_id: int) -> None:
    """Share all later work with other processes, each of which makes the same calls.

    Call it before any simulation. `coordinator` is "HOST:PORT", where process 0 listens. Each
    process uses every GPU that it can see, and still ends on SIGTERM.
    """
    host, _, port = str(coordinator).rpartition(":")
    if not host or not port.isdigit() or processes is None or process_id is None:
        raise InputError("hosts: allowed: --coordinator HOST:PORT --processes N --process-id I < N")
    count = whole("processes", processes, 1, 2**20)
    number, host = whole("process_id", process_id, 0, count - 1), host.strip("[]")
    bind = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    # Many systems list their own name as 127.0.1.1.
    is_local = host in ("localhost", "::1") or host.startswith("127.")
    if number == 0 and count > 1 and not (bind or is_local) and _is_loopback(host):
        _unreachable(
            f"here {host} is a loopback address, which no other machine can reach; give the "
            "coordinator's IP address, or set JAX_COORDINATOR_BIND_ADDRESS"
        )
    # That service catches SIGTERM and carries on, so a job that is cancelled would not end.
    jax.config.update("jax_enable_preemption_service", False)
    # Left alone, JAX would listen on every interface, and under Slurm take one GPU a process.
    jax.distributed.initialize(
        coordinator,
        count,
        number,
        cluster_detection_method="deactivate",
        coordinator_bind_address=bind or coordinator,
    )
    own = socket.gethostname()
    if count > 1 and not is_local and jax.default_backend() == "cpu" and _is_loopback(own):
        _unreachable(
            f"CPUs exchange sums at their host's own name, and here {own} is a loopback address; "
            "give it its real address in /etc/hosts"
        )
    _first_exchange()
