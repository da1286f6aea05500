import socket
from concurrent.futures import ThreadPoolExecutor

from support.samples import run_python


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def launch_on_two_machines(*arguments):
    """The manual's command for several machines, with each "machine" on loopback. Returns the two results."""
    flags = ["--multi_gpu", "--num_machines=2", "--num_processes=2", "--main_process_ip=127.0.0.1"]
    flags += [f"--main_process_port={free_port()}"]
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda rank: _launch(*flags, f"--machine_rank={rank}", *arguments), range(2)))


def _launch(*arguments, check=True):
    env = {"ACCELERATE_USE_CPU": "1", "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}
    return run_python("-m", "accelerate.commands.launch", *arguments, env=env, check=check)


def launch_two(*arguments, check=True):
    """`accelerate launch` with two ranks. `--multi_gpu` picks its torchrun route, which needs no MPI on CPUs."""
    flags = ["--multi_gpu", "--num_processes=2", "--main_process_ip=127.0.0.1", f"--main_process_port={free_port()}"]
    return _launch(*flags, *arguments, check=check)
