#!/usr/bin/env bash
# Runs cluster/'s own files on a real one-node SLURM, on the loopback address, and compares with local runs.
# It needs root on Debian, and PYTHON with kamscale[cluster]. It touches no SLURM or munge that is already set up.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
PYTHON=$(realpath --no-symlinks "$(command -v "${PYTHON:-python3}")")
export PYTHON PATH=${PYTHON%/*}:$PATH:/usr/sbin

if ! command -v slurmctld slurmd sbatch munged | wc -l | grep -qx 4; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge >/dev/null
fi

# SLURM listens on whatever the host's name resolves to, so give this script a host name of its own.
if [ "$(hostname)" != localhost ]; then
  exec unshare --uts bash -c 'hostname localhost && exec bash "$0"' "$0"
fi

root=$(mktemp -d)
daemons=()
stop() {
  status=$?
  [ "$status" = 0 ] || tail -n 30 "$root"/*.log "$root"/*.out "$root"/shared/logs/* || true
  if [ "${#daemons[@]}" = 3 ]; then
    timeout 10 scancel --user root || true
    timeout 40 bash -c 'while [ -n "$(squeue -h)" ]; do sleep 1; done' || true
  fi
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$root"
  exit "$status"
}
trap stop EXIT
cd "$root"
chmod 755 .
mkdir state spool
read -r controller_port node_port < <("$PYTHON" -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(one.getsockname()[1] for one in sockets))')

export SLURM_CONF=$root/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=kamscale
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$root/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation=$root/state
SlurmdSpoolDir=$root/spool
SlurmctldPidFile=$root/slurmctld.pid
SlurmdPidFile=$root/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
(umask 077 && head -c 128 /dev/urandom >munge.key)
munged --foreground --force --key-file "$root/munge.key" --socket "$root/munge.socket" \
  --pid-file "$root/munged.pid" --seed-file "$root/munged.seed" >munged.log 2>&1 &
daemons+=($!)
timeout 20 bash -c 'until [ -S munge.socket ]; do sleep 0.2; done'
slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N localhost >slurmd.log 2>&1 &
daemons+=($!)
timeout 60 bash -c 'until sinfo -h -o %t 2>/dev/null | grep -qx idle; do sleep 1; done'

sed -e "s|^shared_folder.*|shared_folder = \"$root/shared\"|" -e 's/^cores.*/cores = 1/' \
  -e 's/^memory.*/memory = "2GB"/' -e 's/^most_jobs.*/most_jobs = 2/' "$checkout/cluster/settings.toml" >settings.toml
export KAMSCALE_CLUSTER=$root/settings.toml KAMSCALE_RECIPES=$checkout/cluster
PYTHONPATH=$checkout "$PYTHON" -m tests.cluster.on_slurm "${daemons[@]}"
