package test

import (
	"net/http"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A limit of zero on the size of files makes the kernel refuse each write, as a full disk does.
func TestADiskThatFillsUpAndRecovers(t *testing.T) {
	t.Parallel()
	dir := project(t, forwardAuth, nil)
	s := serve(t, dir)
	Equal(t, s.status("ana", "GET /files/0"), http.StatusOK)
	var usual unix.Rlimit
	OK(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &usual))
	OK(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Max: usual.Max}, nil))

	Equal(t, []int{s.status("ben", "GET /files/0"), s.status("ben", "GET /files/0"), s.get("/readyz").Status}, []int{503, 503, 503})
	Equal(t, []int{s.status("ana", "GET /files/0"), s.status("ana", "GET /files/1"), s.status("ana", "GET /docs/ok")}, []int{200, 403, 200})

	OK(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &usual, nil))
	Eventually(t, "it is ready again", func() bool { return s.get("/readyz").Status == http.StatusOK })
	Equal(t, s.status("ben", "GET /files/1"), http.StatusOK)
	s.history("")
	s.Stop(syscall.SIGKILL)
	Equal(t, serve(t, dir).history("label=allowed(read)"), []string{"user:ana allowed(read) doc:ok", "user:ana allowed(read) file:0", "user:ben allowed(read) file:1"})
}
