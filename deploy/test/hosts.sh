#!/usr/bin/env bash
# Runs deploy/hosts.sh against seven test hosts: four under systemd and three without.
# Needs root, and Debian's openssh-server, iproute2 and jq.
# MIB_BINARY and MIB_BINARY_AFTER (stamped "after") save building the two binaries.
set -euo pipefail
if [[ ${MIB_TEST_ISOLATED:-} != "$$" ]]; then
	MIB_TEST_ISOLATED=$$ exec unshare --net --mount "$0"
fi
cleanup() { remove_hosts; }
# shellcheck source=deploy/test/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=deploy/test/network.sh
. "$root/deploy/test/network.sh"
need go ip ssh /usr/sbin/sshd jq
umask 022

dir=$work/cluster
mib=$work/mib
VERSION=before get_binary "linux/$(go env GOHOSTARCH)" "$mib"
export MIB_SSH_CONFIG=$work/ssh_config MIB_WAIT=120

hosts() { MIB_BINARY=$mib "$root/deploy/hosts.sh" "$dir" "$@"; }
submit() { seq "$1" "$2" | "$mib" submit --cluster "$dir" --timeout 2m >/dev/null; }
everywhere() { for i in {0..5}; do at "$i" "$1"; done; }
impatiently() { MIB_WAIT=3 "$@"; }
elsewhere() { dir=$work/other "$@"; }

converges() {
	await 120 agree "$mib" "$dir" "${@:2}" || die "$1: $(hosts status 2>&1)"
	pass "$1"
}

make_network
init=systemd
make_cgroup || init=plain
for i in 0 1 2 6; do make_host $i $init; done
for i in 3 4 5; do make_host $i plain; done

printf 'host0.test\nhost1.test extra words\n' >"$work/list"
refuses "a bad line is named" "list:2:" hosts up "$work/list"
# As a Windows editor saves it.
printf '\xef\xbb\xbf# test hosts\r\nhost0.test\r\n10.77.0.11\r\nfd77::12\r\n\r\nhost3.test:9000\r\n10.77.0.14 root@host4.test\r\n[fd77::15]:9000' >"$work/list"
hosts up "$work/list" --profile small
submit 1 100
converges "names, IPv4 and IPv6 form one cluster" 6 100
expect "each host has only its own key" "$(cat "$dir"/replica-{0..5}/replica.key | cksum)" \
	"$(everywhere 'find /var /tmp /root -name replica.key -exec cat {} +' | cksum)"
expect "no replica runs as root" mib "$(everywhere 'ps -C mib -o user=' | sort -u)"
if [[ $init == systemd ]]; then
	at 0 'systemd-analyze verify /etc/systemd/system/mib.service'
	# shellcheck disable=SC2016 # for the host's shell
	expect "the unit confines its replica" "CapBnd: 0000000000000000 NoNewPrivs: 1 Seccomp: 2" \
		"$(at 0 'grep -E "^(CapBnd|NoNewPrivs|Seccomp):" /proc/$(systemctl show --value -p MainPID mib)/status' | xargs)"
	at 0 'systemctl kill --kill-whom=main --signal=KILL mib'
	submit 101 200
	converges "systemd restarts a killed replica" 6 200
else
	say "skipped: the unit, for want of systemd or a writable cgroup2"
	submit 101 200
fi

refuses "keys are dealt once" "already holds a cluster" hosts up "$work/list"
refuses "another cluster cannot take the hosts" "is left alone" elsewhere hosts up "$work/list"
hosts stop 4
refuses "no upgrade while a replica is down" "not every replica is ready" hosts upgrade
hosts stop
expect "stop ends every replica" "" "$(everywhere 'ps -C mib -o stat= | grep -v Z || true')"
hosts up >/dev/null
converges "a second up keeps the log" 6 200

for lost in 1 4; do
	hosts stop $lost
	at $lost 'rm -r /var/lib/mib/replica'
	refuses "host $lost lost its disk, and does not start unasked" "--rejoin" impatiently hosts up
	hosts rejoin $lost >/dev/null
	converges "it rejoins" 6 200
done

hosts stop 2
hosts stop 3
at 3 'tar -C /var/lib/mib/replica -c data' | at 2 'cd /var/lib/mib/replica && mv data data.old && tar -x && chown -R mib:mib data'
hosts rejoin 2 >/dev/null
hosts up >/dev/null
submit 201 300
converges "a replica takes over a copy of a peer's data" 6 300

VERSION=after MIB_BINARY=${MIB_BINARY_AFTER:-} "$root/deploy/hosts.sh" "$dir" upgrade &
upgrade=$! committed=300
while kill -0 $upgrade 2>/dev/null && ((committed < 900)); do
	committed=$((committed + 1))
	submit $committed $committed
	sleep 0.5
done
wait $upgrade
# shellcheck disable=SC2016 # for the host's shell
expect "every replica runs the new binary" after "$(everywhere '/proc/$(pidof mib)/exe version' | cut -d' ' -f2 | sort -u)"
converges "the cluster commits throughout an upgrade" 6 $committed

hosts bench --warmup 1s --duration 3s --json >"$work/bench.json"
expect "mib bench --cluster gives a result" true "$(jq '.ledgers_agree and .acknowledged > 0 and .crashed == 0' "$work/bench.json")"

hosts stop 5
at 5 'rm -r /var/lib/mib'
hosts replace 5 '[fd77::15]:9000' >/dev/null
converges "a dealt member whose key is lost is replaced" 6
hosts stop

everywhere 'rm -r /var/lib/mib'
dir=$work/founded
hosts found "$work/list" --profile small
submit 1 100
converges "the hosts found a cluster" 6 100
expect "no key leaves its host" "client.token cluster.toml hosts" "$(cd "$dir" && echo *)"
expect "each host has a key of its own" 6 "$(everywhere 'cksum /var/lib/mib/replica/replica.key' | sort -u | wc -l)"
cp "$dir/cluster.toml" "$work/first.toml"

has_retired() { [[ $(at "$1" 'ps -C mib -o stat= | grep -v Z || true') == "" ]]; }

refuses "a member's host cannot take another's place" "listed twice" hosts replace 1 host0.test
hosts replace 1 host6.test
submit 101 200
converges "a running member is replaced by a new host" 6
await 120 has_retired 1 || die "the replaced member still runs: $(at 1 'journalctl --unit mib --lines 10')"
pass "the replaced member retires"

hosts stop 4
at 4 'rm -r /var/lib/mib'
hosts replace 4 10.77.0.14 root@host4.test >/dev/null
hosts stop
hosts up >/dev/null
hosts stop 0
submit 201 300
converges "a lost key is replaced at its address, and both newcomers vote after a restart" 5
expect "nothing is lost or repeated" "$(seq 300 | cksum)" "$("$mib" log --cluster "$dir" | awk -F '\t' '$3 != "control" { print $2 }' | sort -n | cksum)"
"$mib" receipt --cluster "$dir" --tx 300 --json >"$work/receipt.json"
"$mib" receipt --cluster "$work/first.toml" --check "$work/receipt.json" --tx 300 >/dev/null
pass "the first cluster.toml verifies the newest receipt"
hosts stop
