# shellcheck shell=bash disable=SC2154 # work and root come from lib.sh
# Test hosts for hosts.sh: host I is 10.77.0.1I, fd77::1I and hostI.test, with its own
# network, processes, files and sshd. The caller is in network and mount namespaces
# of its own, so none of this shows on the machine.

launchers=()
cgroup=

make_network() {
	local i
	mount -t tmpfs tmpfs /run
	ip link set lo up
	ip link add hub type bridge mcast_snooping 0
	ip address add 10.77.0.1/24 dev hub
	ip address add fd77::1/64 dev hub nodad
	ip link set hub up

	echo "127.0.0.1 localhost" >"$work/etc-hosts"
	for i in {0..9}; do echo "10.77.0.1$i host$i.test"; done >>"$work/etc-hosts"
	chmod 644 "$work/etc-hosts"
	mount --bind "$work/etc-hosts" /etc/hosts

	ssh-keygen -q -t ed25519 -N '' -f "$work/id"
	cat >"$work/ssh_config" <<-END
		User root
		IdentityFile $work/id
		IdentitiesOnly yes
		IdentityAgent none
		UserKnownHostsFile $work/known_hosts
		GlobalKnownHostsFile /dev/null
		StrictHostKeyChecking yes
		BatchMode yes
		KexAlgorithms curve25519-sha256
	END
}

# make_cgroup makes a control group below this process's own, for systemd to manage.
make_cgroup() {
	local mounted
	[[ -x /usr/lib/systemd/systemd ]] || return 1
	mounted=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET) || return 1
	cgroup=$(mktemp -d "$mounted$(sed -n 's/^0:://p' /proc/self/cgroup)/mib-test.XXXXXX") && chmod 755 "$cgroup"
}

write_etc() {
	local etc=$work/host$1/etc
	mkdir -p "$etc/ssh" "$work/host$1/root"
	printf '%s\n' root:*:0:0::/root:/bin/sh sshd:*:100:65534::/run/sshd:/usr/sbin/nologin >"$etc/passwd"
	printf '%s\n' root:x:0: nogroup:x:65534: >"$etc/group"
	touch "$etc/login.defs"
	cp "$work/etc-hosts" "$etc/hosts"
	cp "$work/id.pub" "$etc/ssh/authorized_keys"
	printf '%s\n' "HostKey /etc/ssh/key" "AuthorizedKeysFile /etc/ssh/authorized_keys" "PasswordAuthentication no" >"$etc/ssh/sshd_config"
	ssh-keygen -q -t ed25519 -N '' -f "$etc/ssh/key"
	echo "host$1.test,10.77.0.1$1,fd77::1$1 $(cat "$etc/ssh/key.pub")" >>"$work/known_hosts"
}

# make_host I systemd|plain
make_host() {
	local i=$1
	write_etc "$i"
	ip netns add "host$i"
	ip link add "link$i" type veth peer name eth0 netns "host$i"
	ip link set "link$i" master hub up
	ip -n "host$i" address add "10.77.0.1$i/24" dev eth0
	ip -n "host$i" address add "fd77::1$i/64" dev eth0 nodad
	ip -n "host$i" link set lo up
	ip -n "host$i" link set eth0 up
	(
		if [[ $2 == systemd ]]; then
			mkdir "$cgroup/host$i"
			echo "$BASHPID" >"$cgroup/host$i/cgroup.procs"
		fi
		exec nsenter --net="/run/netns/host$i" unshare --mount --pid --ipc --uts --cgroup --kill-child \
			"$root/deploy/test/boot-host.sh" "$work/host$i" "$2"
	) </dev/null >"$work/host$i.log" 2>&1 &
	launchers+=($!)
	await 30 at "$i" true 2>/dev/null || die "host $i did not boot: $(cat "$work/host$i.log")"
}

# at I COMMAND runs a command line on a host.
at() { ssh -F "$work/ssh_config" "10.77.0.1$1" "$2"; }

remove_hosts() {
	if ((${#launchers[@]})); then
		kill -KILL "${launchers[@]}" || true
		wait "${launchers[@]}" || true
	fi 2>/dev/null
	[[ -z $cgroup ]] || await 30 find "$cgroup" -depth -type d -delete 2>/dev/null || say "cannot remove $cgroup"
}
