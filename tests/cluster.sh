#!/usr/bin/env bash
# A throwaway database on loopback, for the tests and the benchmark.
#
#   cluster.sh postgres    one server
#   cluster.sh citus       a coordinator and two workers
#   cluster.sh replicated  a primary and its streaming standby
#   cluster.sh hardened    TLS, passwords, a plain role, a far time zone, and PgBouncer in front
#
# It prints its folder and its ports on one line, then obeys "crash N", "start N" and "promote N" on
# standard input, answering "ok". When that input closes, even because its owner was killed, it
# removes itself.
#
#   cluster.sh bindir      prints where Postgres's programs are
#   cluster.sh has-citus   succeeds if Citus is installed
set -euo pipefail

bindir() {
    local initdb
    initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
    [ -x "$initdb" ] || { echo "Postgres is not installed; \`make test\` installs it" >&2; return 1; }
    dirname "$(readlink -f "$initdb")"
}

bin=$(bindir)
case $1 in
    bindir) echo "$bin"; exit ;;
    has-citus) [ -f "$("$bin/pg_config" --sharedir)/extension/citus.control" ]; exit ;;
esac

kind=$1
# These may lead psql to the developer's own database.
unset "${!PG@}"
dir=$(mktemp -d /tmp/alga-cluster.XXXXXX)
cd "$dir"
# Postgres refuses to run as root.
owner=()
if [ "$(id -u)" = 0 ]; then
    chown nobody "$dir"
    owner=(env HOME="$dir" setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
fi
run() { "${owner[@]}" "$@" </dev/null >>"$dir/setup.log" 2>&1; }
start() { run "$bin/pg_ctl" -D "node$1" -l "node$1.log" -o "-p ${ports[$1]}" -w start; }
crash() { run "$bin/pg_ctl" -D "node$1" -m immediate -w stop; }
sql() { run "$bin/psql" -X -v ON_ERROR_STOP=1 -h "$dir" -p "${ports[$1]}" -U postgres -c "$2"; }

finish() {
    [ $? = 0 ] || tail -n 20 ./*.log >&2
    trap '' INT TERM PIPE
    for pid in pooler-*.pid; do [ ! -f "$pid" ] || kill -9 "$(cat "$pid")" || true; done
    for node in "${!ports[@]}"; do crash "$node" || true; done
    rm -rf "$dir"
}
ports=()
trap finish EXIT

# Below the range that the kernel hands to clients, so a stopped server gets its port back.
on_free_port() {
    local place=$1
    shift
    for _ in $(seq 20); do
        ports[place]=$((20000 + RANDOM % 12000))
        if ! (: <"/dev/tcp/127.0.0.1/${ports[place]}") 2>/dev/null && "$@" "$place"; then return; fi
    done
    return 1
}

start_pooler() {
    cat >"pooler-$2.ini" <<END
[databases]
app = host=127.0.0.1 port=${ports[0]}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${ports[$2]}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = $dir/users.txt
server_tls_sslmode = require
pool_mode = $1
pidfile = $dir/pooler-$2.pid
logfile = $dir/pooler-$2.log
END
    run "$(PATH=$PATH:/usr/sbin command -v pgbouncer)" -d "pooler-$2.ini"
    until (: <"/dev/tcp/127.0.0.1/${ports[$2]}") 2>/dev/null; do sleep 0.05; done
}

run "$bin/initdb" -D node0 -U postgres -A trust -E UTF8 --locale=C --no-sync
cat >>node0/postgresql.conf <<END
listen_addresses = '127.0.0.1'
unix_socket_directories = '$dir'
max_connections = 300
END

case $kind in
    postgres) on_free_port 0 start ;;
    replicated)
        on_free_port 0 start
        run "$bin/pg_basebackup" -h 127.0.0.1 -p "${ports[0]}" -U postgres -D node1 -R -c fast --no-sync
        on_free_port 1 start
        ;;
    citus)
        cat >>node0/postgresql.conf <<END
shared_preload_libraries = 'citus'
wal_level = logical
citus.shard_count = 8
citus.enable_stat_counters = on
citus.enable_statistics_collection = off
END
        for node in 1 2; do run cp -a node0 "node$node"; done
        for node in 0 1 2; do
            on_free_port $node start
            sql $node "CREATE EXTENSION citus"
        done
        sql 0 "SELECT citus_set_coordinator_host('127.0.0.1', ${ports[0]})"
        for node in 1 2; do sql 0 "SELECT citus_add_node('127.0.0.1', ${ports[node]})"; done
        ;;
    hardened)
        run openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=test-ca -keyout ca.key -out ca.crt
        run openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=other-ca -keyout other.key -out other.crt
        run openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=server -CA ca.crt -CAkey ca.key \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
            -keyout node0/server.key -out node0/server.crt
        cat >>node0/postgresql.conf <<END
ssl = on
timezone = 'Pacific/Chatham'
default_transaction_isolation = 'serializable'
synchronous_commit = off
END
        printf '%s\n' "local all postgres trust" "hostssl all app 127.0.0.1/32 scram-sha-256" \
            >node0/pg_hba.conf
        on_free_port 0 start
        sql 0 "CREATE ROLE app LOGIN PASSWORD 'p@ss word'"
        sql 0 "CREATE DATABASE app OWNER app TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'"
        sql 0 "CREATE DATABASE latin OWNER app TEMPLATE template0 ENCODING 'LATIN1'"
        echo '"app" "p@ss word"' >users.txt
        on_free_port 1 start_pooler session
        on_free_port 2 start_pooler transaction
        ;;
    *) echo "unknown kind of cluster: $kind" >&2; exit 2 ;;
esac

echo "$dir ${ports[*]}"
while read -r verb node; do
    case $verb in
        crash) crash "$node" ;;
        start) start "$node" ;;
        promote) run "$bin/pg_ctl" -D "node$node" -w promote ;;
    esac
    echo ok
done
