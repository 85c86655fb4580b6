package test

import (
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const patientExtProc, impatientExtProc = "message_timeout: 60s", "message_timeout: 10s"

// extProcWith starts the shipped ext_proc configuration, with some replacements.
func extProcWith(pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string {
		pairs := append([]string{impatientExtProc, patientExtProc}, pairs...)
		envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/answers/envoy.yaml", s.Address["ext_authz"], backend, pairs...))(t)
		t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
		return envoy.Address
	}
}

// fixedModes has Envoy ignore the sidecar's changes of mode, as Envoy Gateway does by default.
var fixedModes = []string{"allow_mode_override: true", "allow_mode_override: false"}
