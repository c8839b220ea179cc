// Package program runs a user's shell command in a network namespace, so that nothing of it can outlast this process.
//
// Each command gets a PID namespace, whose first process only waits for a pipe from this one to close.
// When that process ends, the kernel kills all others there, however they have detached themselves.
package program

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/internal/linux/namespaces"
	"ssctl/lab/emulator"
)

const (
	shell = "/bin/sh"
	// initScript shows the namespace's own processes in /proc, and says so. Waiting for cat also reaps orphans.
	initScript = "mount -t proc proc /proc && echo && cat; exit"
	// grace is how long a command has to clean up after SIGTERM.
	grace = time.Second
)

// Process is a running command with all that it has started.
type Process struct {
	init, command *exec.Cmd
	lifeline      io.Closer
	output        tail

	began, ended time.Time
	exited       chan struct{}
	silent       chan struct{} // closed when no process holds the standard error any more
	stopped      sync.Once
}

// Start runs a command as the user, with more variables in its environment. The caller stops it.
func Start(ns *emulator.Namespace, command string, user User, variables ...string) (*Process, error) {
	stderr, commandStderr, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer commandStderr.Close()
	p := &Process{command: exec.Command(shell, "-c", command), exited: make(chan struct{}), silent: make(chan struct{})}
	p.command.Env, p.command.Stderr = append(user.environment(os.Environ()), variables...), commandStderr
	p.command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: user.credential}
	go func() {
		defer close(p.silent)
		defer stderr.Close()
		_, _ = io.Copy(&p.output, stderr) // what was read is all there is to show
	}()
	// Only its owner can open a pipe again as /dev/stderr.
	if err := user.own(commandStderr); err != nil {
		return nil, err
	}
	if err := namespaces.OnThrowawayThread(func() error { return p.start(ns) }); err != nil {
		p.endNamespace()
		return nil, err
	}
	go func() {
		_ = p.command.Wait() // Failure reads the state
		p.ended = time.Now()
		close(p.exited)
	}()
	return p, nil
}

func (p *Process) start(ns *emulator.Namespace) error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return fmt.Errorf("make a mount namespace: %w", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("keep mounts from reaching the host: %w", err)
	}
	if err := p.startInit(); err != nil {
		return fmt.Errorf("make a PID namespace: %w", err)
	}
	pids, err := os.Open("/proc/1/ns/pid")
	if err != nil {
		return err
	}
	defer pids.Close()
	if err := errors.Join(unix.Setns(int(pids.Fd()), unix.CLONE_NEWPID), unix.Setns(ns.FD(), unix.CLONE_NEWNET)); err != nil {
		return fmt.Errorf("enter the namespaces: %w", err)
	}
	p.began = time.Now()
	return p.command.Start()
}

func (p *Process) startInit() error {
	var complaint strings.Builder
	init := exec.Command(shell, "-c", initScript)
	init.Env, init.Stderr = []string{"PATH=/usr/bin:/bin:/usr/sbin:/sbin:" + os.Getenv("PATH")}, &complaint
	init.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWPID}
	lifeline, stdinErr := init.StdinPipe()
	ready, stdoutErr := init.StdoutPipe()
	if err := errors.Join(stdinErr, stdoutErr); err != nil {
		return err
	}
	if err := init.Start(); err != nil {
		return err
	}
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		err = init.Wait()
		return fmt.Errorf("%w: %s", err, strings.TrimSpace(complaint.String()))
	}
	p.init, p.lifeline = init, lifeline
	return nil
}

// Exited is closed when the command's shell has ended. What it started may live on until Stop.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Took returns how long the command ran. It waits for its end.
func (p *Process) Took() time.Duration {
	<-p.exited
	return p.ended.Sub(p.began)
}

// Failure returns how the command failed, or nil if it succeeded or still runs.
func (p *Process) Failure() error {
	select {
	case <-p.exited:
		if state := p.command.ProcessState; !state.Success() {
			return errors.New(state.String())
		}
	default:
	}
	return nil
}

// Stop ends the command and all that it started, and waits for that. Stopping it again does nothing.
func (p *Process) Stop() {
	p.stopped.Do(func() {
		select {
		case <-p.exited:
		default:
			_ = unix.Kill(-p.command.Process.Pid, unix.SIGTERM) // it may have just ended
			p.awaitSilence()
		}
		p.endNamespace()
		<-p.exited
		p.awaitSilence()
	})
}

func (p *Process) awaitSilence() {
	select {
	case <-p.silent:
	case <-time.After(grace):
	}
}

func (p *Process) endNamespace() {
	if p.init != nil {
		// Neither can fail in a way that leaves a process behind.
		_, _ = p.lifeline.Close(), p.init.Wait()
	}
}

// Explain stops the command, and adds the end of its standard error to err.
func (p *Process) Explain(err error) error {
	p.Stop()
	if text := p.output.String(); text != "" {
		return fmt.Errorf("%w\nIts last output was:\n%s", err, text)
	}
	return err
}
