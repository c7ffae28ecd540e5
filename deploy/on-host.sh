#!/bin/sh
# The half of hosts.sh that runs on a host, as root. It is sent with each call, and
# its arguments name one of the functions below.
set -eu
PATH=$PATH:/usr/sbin:/sbin
home=/var/lib/mib
folder=$home/replica
binary=/usr/local/bin/mib
pid_file=/run/mib.pid
log_file=/var/log/mib.log

die() {
	echo "$*" >&2
	exit 1
}

has_systemd() { [ -d /run/systemd/system ]; }

value_of() { sed -n "s/^$1 *= *[\"']\{0,1\}\([0-9a-f]*\).*/\1/p" "$folder/$2"; }

# A folder from mib keygen has no number, and no cluster until it is given one.
is_ours() {
	[ -e "$folder/card.toml" ] && [ ! -e "$folder/cluster.toml" ] && return
	number=$(value_of replica replica.toml)
	[ "$(value_of id cluster.toml | head -n 1) ${number:-$2}" = "$1 $2" ]
}

# inspect CLUSTER REPLICA prints the platform, and whether the replica's folder is there.
inspect() {
	case $(uname -sm) in
	"Linux x86_64") platform=linux/amd64 ;;
	"Linux aarch64") platform=linux/arm64 ;;
	*) die "$(uname -sm) is not supported: use Linux on amd64 or arm64" ;;
	esac
	if [ ! -e "$folder" ]; then
		echo "$platform absent"
	elif is_ours "$@"; then
		echo "$platform present"
	else
		die "$folder belongs to another replica or cluster, and is left alone: move it away, or use another host"
	fi
}

# install_software reads a tar of mib, mib.service and 60-mib.conf.
install_software() {
	mkdir -p "${binary%/*}"
	stage=$(mktemp -d "$binary.XXXXXX")
	trap 'rm -rf "$stage"' EXIT
	tar -C "$stage" --no-same-owner -xf -
	chmod 755 "$stage/mib"
	"$stage/mib" version || die "the new binary does not run on this host; nothing was changed"
	id mib >/dev/null 2>&1 || useradd --system --user-group --home-dir "$home" --shell /usr/sbin/nologin mib
	if ! cmp -s "$stage/mib" "$binary"; then
		[ ! -e "$binary" ] || ln -f "$binary" "$binary.previous"
		sync "$stage/mib"
		mv "$stage/mib" "$binary"
	fi
	install -D -m 644 "$stage/60-mib.conf" /etc/sysctl.d/60-mib.conf
	for limit in rmem_max wmem_max; do raise_limit "net.core.$limit"; done
	if has_systemd; then
		install -m 644 "$stage/mib.service" /etc/systemd/system/mib.service
		systemctl daemon-reload
	fi
}

raise_limit() {
	wanted=$(sed -n "s/^$1 = //p" /etc/sysctl.d/60-mib.conf)
	[ "$(sysctl -n "$1" 2>/dev/null || echo 0)" -ge "$wanted" ] || sysctl -qw "$1=$wanted" 2>/dev/null ||
		echo "note: cannot raise $1 here, which can limit throughput" >&2
}

# install_folder reads a tar of the replica's folder, which appears whole or not at all.
install_folder() {
	install -d -m 700 -o mib -g mib "$home"
	stage=$(mktemp -d "$folder.XXXXXX")
	trap 'rm -rf "$stage"' EXIT
	tar -C "$stage" --no-same-owner -xf -
	chown -R mib:mib "$stage"
	sync -f "$stage"
	[ ! -e "$folder" ] || die "$folder exists, and is left alone"
	mv -T "$stage" "$folder"
	sync "$home"
}

as_mib() { (cd / && umask 077 && exec setpriv --reuid mib --regid mib --clear-groups --no-new-privs "$@"); }

# keygen ADDRESS prints the card of the host's member, whose keys it makes once.
keygen() {
	install -d -m 700 -o mib -g mib "$home"
	[ -e "$folder/card.toml" ] || as_mib "$binary" keygen --dir "$folder" --address "$1" >/dev/null
	as_mib cat "$folder/card.toml"
}

token() { [ ! -e "$folder/client.token" ] || as_mib head -n 1 "$folder/client.token"; }

# install_cluster reads a cluster.toml, unless the folder has one.
install_cluster() {
	[ ! -e "$folder/cluster.toml" ] || return 0
	as_mib tee "$folder/cluster.toml.new" >/dev/null
	sync "$folder/cluster.toml.new"
	mv "$folder/cluster.toml.new" "$folder/cluster.toml"
}

# propose REPLICA reads the card that replaces it, and prints the change as JSON.
propose() {
	as_mib tee "$home/proposed.toml" >/dev/null
	as_mib "$binary" member propose --dir "$folder" --yes --json --replace "$1=$home/proposed.toml"
}

approve() { as_mib "$binary" member approve --dir "$folder" --yes "$1"; }

# The command line tells a replica from a stranger that was given its number.
running() {
	if has_systemd; then
		systemctl is-active --quiet mib
	else
		[ -s "$pid_file" ] && grep -qsaF "$folder" "/proc/$(cat "$pid_file")/cmdline"
	fi
}

# start [--rejoin]
start() {
	! running || return 0
	if has_systemd; then
		trap 'rm -f /run/mib.env' EXIT
		echo "MIB_FLAGS=$*" >/run/mib.env
		systemctl enable --quiet mib
		systemctl restart mib || die "$(logs 10)"
	else
		cd /
		umask 077
		setsid setpriv --reuid mib --regid mib --clear-groups --no-new-privs \
			"$binary" run --dir "$folder" "$@" </dev/null >>"$log_file" 2>&1 &
		echo $! >"$pid_file"
	fi
}

stop() {
	if has_systemd; then
		[ ! -e /etc/systemd/system/mib.service ] || systemctl disable --quiet --now mib
		return
	fi
	! running || kill "$(cat "$pid_file")"
	tries=300
	while running; do
		tries=$((tries - 1))
		[ $tries -gt 0 ] || die "the replica has not stopped after a minute: see $log_file"
		sleep 0.2
	done
	rm -f "$pid_file"
}

logs() {
	if has_systemd; then
		journalctl --unit mib --lines "$1" --no-pager --output cat
	else
		tail -n "$1" "$log_file"
	fi
}

"$@"
