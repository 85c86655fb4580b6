// Package harness runs the real programs that the tests, the demo and the benchmarks
// need: the built sidecar, Envoy and PostgreSQL. Everything listens on loopback.
package harness

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// patience is for a loaded machine and the race detector. Nothing waits this long when all is well.
const patience = 90 * time.Second

// ErrMissing marks a program that is not installed.
var ErrMissing = errors.New("not installed")

// Root returns the folder that holds go.mod.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Find looks for a program on PATH, and then where `make` and Debian put it.
// A name with a slash is one under .tools. With RPPM_NO_SERVERS set, as by `make check`, it finds nothing.
func Find(name string) (string, error) {
	if os.Getenv("RPPM_NO_SERVERS") != "" {
		return "", fmt.Errorf("%s counts as %w in this run; `make test` uses it", name, ErrMissing)
	}
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	for _, pattern := range []string{filepath.Join(Root(), ".tools/envoy/bin"), filepath.Join(Root(), ".tools"), "/usr/sbin", "/usr/lib/postgresql/*/bin"} {
		if found, _ := filepath.Glob(filepath.Join(pattern, name)); len(found) > 0 && isFile(found[len(found)-1]) {
			return found[len(found)-1], nil
		}
	}
	return "", fmt.Errorf("%s is %w; `make test` installs it where it can", name, ErrMissing)
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

// A Process writes its standard error to a file.
type Process struct {
	cmd     *exec.Cmd
	logPath string
	exited  chan struct{}
	err     error
}

// Start runs cmd, with its log in dir.
func Start(cmd *exec.Cmd, dir string) (*Process, error) {
	log, err := os.CreateTemp(dir, "."+filepath.Base(cmd.Path)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stderr = log
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	dieWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, logPath: log.Name(), exited: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns its standard error so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logPath)
	return string(text)
}

// Signal does nothing to a process that has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Stop signals the process and returns how it ended.
func (p *Process) Stop(signal syscall.Signal) error {
	p.Signal(signal)
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.Signal(syscall.SIGKILL)
		<-p.exited
	}
	return p.err
}

// Await waits for ready. If the process ends or takes too long, the error holds its log.
func (p *Process) Await(ready func() bool) error {
	for deadline := time.Now().Add(patience); !ready(); {
		select {
		case <-p.exited:
			return fmt.Errorf("%s ended (%w):\n%s", p.cmd.Path, p.err, p.Log())
		case <-time.After(5 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			return errors.Join(fmt.Errorf("%s did not get ready:\n%s", p.cmd.Path, p.Log()), p.Stop(syscall.SIGKILL))
		}
	}
	return nil
}

// Accepts reports whether something listens at address.
func Accepts(address string) bool {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	return err == nil && conn.Close() == nil
}

var handedOut sync.Map

// FreeAddress is for programs that cannot pick a port themselves. It stays below
// the ports that the kernel gives to outgoing connections, so a restart finds it free again.
func FreeAddress() string {
	for {
		address := fmt.Sprintf("127.0.0.1:%d", 22000+rand.IntN(10000))
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		if socket, err := net.Listen("tcp", address); err == nil && socket.Close() == nil {
			return address
		}
	}
}

// Port returns the part of an address after the colon.
func Port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}
