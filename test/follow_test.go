package test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestFollowingChangesOutlastsARestartAndIsToldOfAnotherStore(t *testing.T) {
	t.Parallel()
	dir := office(t)
	configure := func(old, next string) {
		OK(t, harness.WriteFiles(dir, map[string]string{"sidecar.yaml": Must(harness.Rewrite(filepath.Join(dir, "sidecar.yaml"), old, next))(t)}))
	}
	configure(`api: {listen: "127.0.0.1:0"`, `store: {path: first.db}`+"\n"+`api: {listen: "`+harness.FreeAddress()+`"`)
	s := serve(t, dir)
	cmd := exec.Command("sh", "-c", `exec "$0" changes --follow >&2`, binary) // only standard error is logged
	cmd.Dir = dir
	follower := Must(harness.Start(cmd, dir))(t)
	t.Cleanup(func() { _ = follower.Stop(syscall.SIGKILL) })
	prints := func(text string) {
		Eventually(t, "it prints "+text, func() bool { return strings.Contains(follower.Log(), text) })
	}
	join := func(user string) {
		s.admin("POST /v1/relationships", `{"add": [{"from": "`+user+`", "label": "member", "to": "team:art"}]}`)
		prints(user)
	}
	join("user:before")
	s.Stop(syscall.SIGINT)
	prints("trying again")
	s = serve(t, dir)
	join("user:after")
	Equal(t, strings.Count(follower.Log(), "user:before"), 1)

	s.Stop(syscall.SIGINT)
	configure("first.db", "second.db")
	serve(t, dir)
	prints("run the command again")
	Contains(t, follower.Log(), "restored or replaced")
	Lacks(t, follower.Log(), "start=now")
}
