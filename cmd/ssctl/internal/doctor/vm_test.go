//go:build vm

package doctor

import (
	"os"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"ssctl/internal/testing/kerneltest"
)

//vm:once
func TestADefaultOfBBRGetsANote(t *testing.T) {
	kerneltest.RequireVM(t)
	expect(t, currentDefault, OK)
	shell(t, "cd /proc/sys/net/ipv4; echo bbr >tcp_congestion_control")
	defer shell(t, "echo cubic >/proc/sys/net/ipv4/tcp_congestion_control")
	expect(t, currentDefault, Note, "use bbr", "unless it has avoidance=bbr")
}

func TestACgroupProgramThatCanOverrideTheDefaultIsNamed(t *testing.T) {
	kerneltest.RequireVM(t)
	const cgroup = "/sys/fs/cgroup/tuned"
	if err := os.Mkdir(cgroup, 0o755); err != nil {
		t.Fatal(err)
	}
	defer os.Remove(cgroup)
	expect(t, cgroupPrograms, OK)

	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "conn_tuner", Type: ebpf.SockOps,
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 1), asm.Return()},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	attached, err := link.AttachCgroup(link.CgroupOptions{Path: cgroup, Attach: ebpf.AttachCGroupSockOps, Program: program})
	if err != nil {
		t.Fatal(err)
	}
	defer attached.Close()
	expect(t, cgroupPrograms, Warning, "conn_tuner", "sock_ops", cgroup)
}
