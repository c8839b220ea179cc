package machine

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
)

// Machine describes one boot. The kernel logs to the first serial port, and the guest
// reports on the second, which its first process finds in $REPORT_PORT.
type Machine struct {
	Kernel    Kernel
	Initramfs string
	Disk      string // optional raw image, the guest's /dev/vda
	// VirtualTime gives the guest one CPU and a clock that advances by a
	// nanosecond an instruction, whatever else the host is doing.
	VirtualTime bool
	// Speed, if above 1, is how many instructions an x86 guest takes for that nanosecond.
	Speed int
}

// A busy host stalls the guest's CPUs, which the kernel must not take for a
// broken timer or a lock-up. Mitigations only slow the emulation down.
const commandLine = "loglevel=5 no_timer_check tsc=reliable nowatchdog " +
	"rcupdate.rcu_cpu_stall_timeout=300 mitigations=off cryptomgr.notests panic=-1"

// board is how one architecture is emulated.
type board struct {
	program, ports string
	hardware       []string
}

var boards = map[string]board{
	"amd64": {"qemu-system-x86_64", "console=ttyS0 REPORT_PORT=/dev/ttyS1", []string{"-serial", "chardev:report"}},
	"arm64": {"qemu-system-aarch64", "console=ttyAMA0 REPORT_PORT=/dev/ttyS0",
		[]string{"-machine", "virt", "-cpu", "cortex-a72", "-device", "pci-serial,chardev=report"}},
}

// fastBoard lets a guest do more in its nanosecond. QEMU counts no finer, so the kernel is told that its cycle
// counter runs faster than it does. It sets its timer by that counter, since this board has no other clock.
func fastBoard(speed int) board {
	b := boards["amd64"]
	b.ports += fmt.Sprintf(" reboot=triple tsc_early_khz=%d", speed*1e6)
	// Without ARAT the timer would only tick, and without RDRAND nothing would seed the kernel's random numbers.
	b.hardware = []string{"-machine", "microvm,acpi=on,pit=off,pic=off,rtc=on", "-cpu", "qemu64,+arat,+rdrand", "-device", "isa-serial,chardev=report,index=1"}
	return b
}

func (m Machine) arguments(consoleLog string) []string {
	board := boards[m.Kernel.Arch]
	if m.Speed > 1 {
		board = fastBoard(m.Speed)
	}
	args := []string{
		"-nodefaults", "-no-reboot", "-display", "none", "-nic", "none", "-accel", "tcg", "-m", "2048",
		"-kernel", m.Kernel.Image, "-initrd", m.Initramfs, "-append", board.ports + " " + commandLine + " " + m.Kernel.Options,
		"-serial", "file:" + consoleLog, "-chardev", "stdio,id=report",
	}
	args = append(args, board.hardware...)
	if m.VirtualTime {
		args = append(args, "-smp", "1", "-icount", "shift=0,sleep=off")
	} else {
		args = append(args, "-smp", "2")
	}
	if m.Disk != "" {
		args = append(args, "-drive", "if=virtio,format=raw,cache=unsafe,file="+m.Disk)
	}
	return args
}

// Run boots the machine and hands over each line of its report until it powers
// off or reboots. It fails if the context ends first or the kernel logs a fault.
func (m Machine) Run(ctx context.Context, onLine func(string)) error {
	consoleLog := m.Initramfs + ".console"
	var complaint strings.Builder
	qemu := exec.CommandContext(ctx, boards[m.Kernel.Arch].program, m.arguments(consoleLog)...)
	qemu.Stderr = &complaint
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	report, err := qemu.StdoutPipe()
	if err != nil {
		return err
	}
	if err := qemu.Start(); err != nil {
		return fmt.Errorf("%w; run 'sudo make deps', and for arm64 install qemu-system-arm", err)
	}
	eachLine(report, onLine)
	err = qemu.Wait()
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	} else if err != nil {
		return fmt.Errorf("qemu: %w: %s", err, complaint.String())
	}
	log, readErr := os.ReadFile(consoleLog)
	return errors.Join(err, readErr, checkKernelLog(string(log)))
}

func eachLine(r io.Reader, onLine func(string)) {
	lines := bufio.NewReader(r)
	for {
		line, err := lines.ReadString('\n')
		if line != "" {
			onLine(strings.TrimRight(line, "\r\n"))
		}
		if err != nil {
			return
		}
	}
}

var kernelFault = regexp.MustCompile(`WARNING:|BUG:|kernel BUG|Oops|Call Trace:|Kernel panic|UBSAN:|` +
	`refcount_t:|unregister_netdevice: waiting|(?i:memory leak)|leaked reference|Out of memory`)

func checkKernelLog(log string) error {
	if fault := kernelFault.FindString(log); fault != "" {
		return fmt.Errorf("the kernel logged %q:\n%s", fault, log)
	}
	return nil
}
