#!/bin/sh
# The guest's first process. Lines that start with "@vm" speak to the host.
export PATH=/bin HOME=/root
busybox mkdir -p /proc /sys /dev /tmp /run /root /etc /var /usr
busybox mount -t proc proc /proc
busybox --install -s /bin 2>&-
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
exec </dev/null >"$REPORT_PORT" 2>&1

(
	set -e
	mount -t cgroup2 cgroup2 /sys/fs/cgroup
	chmod 1777 /tmp
	ln -s /bin /usr/bin
	ln -s /run /var/run
	ln -s /proc/self/fd /dev/fd
	printf 'root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n' >/etc/passwd
	printf '127.0.0.1 localhost\n::1 localhost\n' >/etc/hosts
	ip link set lo up

	# job NAME DIR COMMAND...
	job() {
		name=$1 status=0
		echo "@vm begin $name"
		(cd "$2" && shift 2 && exec "$@") || status=$?
		echo "@vm end $name $status"
	}
	. /jobs
	echo "@vm done"
)

# The last close of the port waits until it has sent everything.
exec >/dev/null 2>&1
sleep 0.2
reboot -f # which ends QEMU, even on a kernel that cannot power off
