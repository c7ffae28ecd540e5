package localcluster

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/mibft/mib/internal/ablation"
)

// stopTimeout is how long a replica may take to obey SIGTERM.
const stopTimeout = time.Minute

// process is one run of one replica.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error       // of Wait; set before exited closes
	ended  atomic.Bool // by Stop or Kill, not by itself
}

func (p *process) running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// run starts the process and waits for it on one thread, because the kernel
// sends the parent-death signal when the starting thread ends.
func (p *process) run(slack time.Duration, started chan<- error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	restore := lendTimerSlack(slack)
	err := p.cmd.Start()
	restore()
	started <- err
	if err == nil {
		p.err = p.cmd.Wait()
	}
	close(p.exited)
}

// timerSlack is how late the kernel may wake a replica from a sleep. Go's monitor
// thread polls every 20 µs, and where replicas share cores each poll interrupts another.
func (c *Cluster) timerSlack() time.Duration {
	if c.Config.N <= runtime.NumCPU() || ablation.Off(ablation.TimerSlack) {
		return 0
	}
	return min(time.Duration(c.Config.N)*time.Millisecond/time.Duration(runtime.NumCPU()), 8*time.Millisecond)
}

// UseBinary gives replica i another mib executable from its next start on.
func (c *Cluster) UseBinary(i int, path string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.binaries[i] = path
}

// Start runs replica i with further flags for mib run.
func (c *Cluster) Start(i int, flags ...string) error { return c.StartEnv(i, nil, flags...) }

// StartEnv is Start with further NAME=value pairs in the environment.
func (c *Cluster) StartEnv(i int, env []string, flags ...string) error {
	var prefix []string
	if c.options.Prefix != nil {
		prefix = c.options.Prefix(i)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return fmt.Errorf("replica %d cannot start: the cluster is closed", i)
	case c.processes[i].running():
		return fmt.Errorf("replica %d is already running", i)
	}
	log, err := os.OpenFile(c.LogFile(i), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // the child has its own descriptor

	args := slices.Concat(prefix, []string{c.binaries[i], "run", "--dir", c.ReplicaDir(i)}, flags)
	p := &process{cmd: exec.Command(args[0], args[1:]...), exited: make(chan struct{})}
	p.cmd.Env = slices.Concat(os.Environ(), c.options.Env, env)
	p.cmd.Stdout, p.cmd.Stderr = log, log
	p.cmd.SysProcAttr = childAttributes()
	started := make(chan error)
	go p.run(c.timerSlack(), started)
	if err := <-started; err != nil {
		return fmt.Errorf("starting replica %d: %w", i, err)
	}
	c.processes[i] = p
	return nil
}

func (c *Cluster) latest(i int) *process {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.processes[i]
}

// Running reports whether replica i has a process, suspended or not.
func (c *Cluster) Running(i int) bool { return c.latest(i).running() }

// PID is the process ID of replica i, or 0 if it is not running.
func (c *Cluster) PID(i int) int {
	if p := c.latest(i); p.running() {
		return p.cmd.Process.Pid
	}
	return 0
}

// Exited is closed once the latest run of replica i is over, or if there is none.
func (c *Cluster) Exited(i int) <-chan struct{} {
	if p := c.latest(i); p != nil {
		return p.exited
	}
	never := make(chan struct{})
	close(never)
	return never
}

// ExitError says how replica i ended and why. It is nil while the replica runs.
func (c *Cluster) ExitError(i int) error {
	p := c.latest(i)
	switch {
	case p == nil:
		return fmt.Errorf("replica %d was never started", i)
	case p.running():
		return nil
	}
	return fmt.Errorf("replica %d ended (%v): %q", i, p.cmd.ProcessState, lastWords(c.Log(i)))
}

// lastWords picks the line of a log that best explains an exit.
func lastWords(log string) string {
	lines := strings.Split(strings.TrimSpace(log), "\n")
	for _, line := range slices.Backward(lines) {
		if strings.HasPrefix(line, "panic: ") || strings.HasPrefix(line, "fatal error: ") {
			return line
		}
	}
	return lines[len(lines)-1]
}

// Signal sends a signal to replica i.
func (c *Cluster) Signal(i int, signal os.Signal) error {
	p := c.latest(i)
	if !p.running() {
		return fmt.Errorf("replica %d is not running", i)
	}
	return p.cmd.Process.Signal(signal)
}

// Stop ends replica i with SIGTERM and waits. It fails unless the exit is clean.
func (c *Cluster) Stop(i int) error {
	p := c.latest(i)
	if p == nil {
		return nil
	}
	c.end(i, p, syscall.SIGTERM)
	_ = p.cmd.Process.Signal(syscall.SIGCONT) // a suspended process handles no signal
	select {
	case <-p.exited:
	case <-time.After(stopTimeout):
		c.Kill(i)
		return fmt.Errorf("replica %d ignored SIGTERM for %v and was killed", i, stopTimeout)
	}
	if p.err != nil {
		return c.ExitError(i)
	}
	return nil
}

// Kill ends the given replicas with SIGKILL, all at once, and waits for them.
func (c *Cluster) Kill(replicas ...int) {
	var dying []*process
	for _, i := range replicas {
		if p := c.latest(i); p != nil {
			c.end(i, p, syscall.SIGKILL)
			dying = append(dying, p)
		}
	}
	for _, p := range dying {
		<-p.exited
	}
}

func (c *Cluster) end(i int, p *process, signal os.Signal) {
	c.PeakRSS(i) // the kernel forgets it at the exit
	p.ended.Store(true)
	_ = p.cmd.Process.Signal(signal) // fails only if the process is gone
}

// PeakRSS is the most bytes that any run of replica i has had resident, or 0
// where the system does not tell.
func (c *Cluster) PeakRSS(i int) int64 {
	var peak int64
	if pid := c.PID(i); pid != 0 {
		peak = memoryStatus(pid, "VmHWM:")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.peakRSS[i] = max(c.peakRSS[i], peak)
	return c.peakRSS[i]
}

// RSS is the bytes that replica i has resident now, or 0 if unknown.
func (c *Cluster) RSS(i int) int64 { return memoryStatus(c.PID(i), "VmRSS:") }

func memoryStatus(pid int, field string) int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0
	}
	_, rest, _ := strings.Cut(string(status), field)
	var kilobytes int64
	if _, err := fmt.Sscan(rest, &kilobytes); err != nil {
		return 0
	}
	return kilobytes << 10
}
