#!/usr/bin/env bash
# Becomes process 1 of a test host. It starts in the host's new namespaces, and
# leaves it nothing of this machine but a read-only /usr.
# usage: boot-host.sh ROOT systemd|plain
set -euo pipefail
[[ $$ == 1 ]] || {
	echo "this is a part of deploy/test/hosts.sh" >&2
	exit 1
}
init=$2
mount --bind "$1" "$1"
cd "$1"
mkdir -p usr proc sys dev run tmp var/{log,lib,tmp} etc/systemd/system old
chmod 1777 tmp var/tmp
for link in bin sbin lib lib64; do ln -s "usr/$link" "$link"; done

mount --bind -o ro /usr usr
mount -t tmpfs -o mode=755 tmpfs usr/local
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t tmpfs -o mode=755 tmpfs run
mount -t tmpfs -o mode=755 tmpfs dev
cp -a /dev/{null,zero,full,random,urandom,tty} dev
ln -s /proc/self/fd dev/fd
mkdir run/sshd dev/{pts,shm}
mount -t devpts -o newinstance devpts dev/pts
ln -s pts/ptmx dev/ptmx

if [[ $init == systemd ]]; then
	mount -t cgroup2 cgroup2 sys/fs/cgroup
	# None of this machine's units may run: only the journal and sshd.
	cp /usr/lib/systemd/system/systemd-journald.{service,socket} etc/systemd/system
	mount -t tmpfs tmpfs usr/lib/systemd/system
	mount -t tmpfs tmpfs usr/lib/systemd/system-generators
	printf '[Unit]\nDescription=Empty\n' | tee etc/systemd/system/{sysinit,basic}.target >/dev/null
	printf '[Unit]\nWants=systemd-journald.service sshd.service\n' >etc/systemd/system/multi-user.target
	printf '[Service]\nExecStart=/usr/sbin/sshd -D\n' >etc/systemd/system/sshd.service
fi

pivot_root . old
umount --lazy /old
if [[ $init == systemd ]]; then
	exec env -i container=mib-test /usr/lib/systemd/systemd --unit=multi-user.target
fi
# The shell stays as process 1, to reap orphans.
/usr/sbin/sshd -D -e &
wait
