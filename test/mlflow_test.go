package test

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// python prepares a command in the environment that has MLflow and Django. It inherits no variable,
// so that no proxy setting leads it off this machine, and so that Python keeps the bytecode that it compiles.
func python(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.Command(Must(harness.Find("services/bin/python"))(t), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"HOME=" + cmd.Dir, "TMPDIR=" + cmd.Dir, "MLFLOW_DISABLE_TELEMETRY=true"}
	return cmd
}

func startMLflow(t *testing.T) (address string) {
	address = harness.FreeAddress()
	cmd := python(t, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", harness.Port(address), "--workers", "1",
		"--backend-store-uri", "sqlite:///mlflow.db", "--artifacts-destination", "./artifacts")
	cmd.Env = append(cmd.Env, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false")
	// The command starts the server as a child, so the two get a process group to be stopped by.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	server := Must(harness.Start(cmd, cmd.Dir))(t)
	t.Cleanup(func() {
		_ = syscall.Kill(-server.PID(), syscall.SIGKILL)
		server.Stop(syscall.SIGKILL)
	})
	OK(t, server.Await(func() bool { return harness.Accepts(address) }))
	return address
}

func serveMLflowExample(t *testing.T, backend string) sidecar {
	config := Must(harness.Rewrite("../examples/mlflow/sidecar.yaml", "jwks_url: https://login.example.com/keys", "jwks_file: keys.json",
		`# proxy: {listen: ":8080"`, `proxy: {listen: "127.0.0.1:0"`, "127.0.0.1:3000", backend, ":9191", ":0", ":8282", ":0"))(t)
	return serve(t, project(t, "api: {listen: '127.0.0.1:0', admin_token_file: admin.token}\ndecision_timeout: 30s", map[string]string{
		"sidecar.yaml":      config,
		"relationships.csv": Must(harness.Rewrite("../examples/mlflow/relationships.csv"))(t),
	}))
}

func mlflowTokens(t *testing.T) string {
	groups := map[string][]string{"sci": {"science"}, "law": {"compliance"}}
	tokens := map[string]string{}
	for user := range strings.FieldsSeq("ana ben cho dee eve new sci law") {
		tokens[user] = issuer.Token(user, map[string]any{"aud": "mlflow", "groups": groups[user]})
	}
	return string(Must(json.Marshal(tokens))(t))
}

// The server and the client are MLflow's own, and the configuration is the shipped example. The steps are in mlflow_client.py.
func TestTheExampleProtectsMLflow(t *testing.T) {
	t.Parallel()
	backend := startMLflow(t)
	for _, name := range []string{"proxy", "envoy"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serveMLflowExample(t, backend)
			address := s.Address["proxy"]
			if name == "envoy" {
				envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/mlflow/envoy.yaml", s.Address["ext_authz"], backend,
					impatientExtProc, patientExtProc))(t)
				t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
				address = envoy.Address
			}

			var report strings.Builder
			client := python(t, Must(filepath.Abs("testdata/python/mlflow_client.py"))(t))
			client.Env = append(client.Env, "PROXY=http://"+address, "SERVER=http://"+backend, "PREFIX="+name, "TOKENS="+mlflowTokens(t),
				"MLFLOW_HTTP_REQUEST_MAX_RETRIES=0", "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT=true", "MLFLOW_LOGGING_LEVEL=ERROR",
				"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR=false")
			client.Stderr = &report
			printed, err := client.Output()
			if err != nil {
				t.Fatalf("%v:\n%s", err, &report)
			}
			Equal(t, s.metric("rppm_unsettled_requests"), 0)

			shared := "experiment:" + strings.TrimSpace(string(printed))
			access := succeed(t, s.dir, "access", "--via", "--action", "read", "--object", shared, "--subject", "user:*",
				"--server", "http://"+s.Address["api"], "--token-file", "admin.token")
			Contains(t, access, "user:ana,read,"+shared+",,owner: owns "+shared)
			Contains(t, access, "user:*,read,"+shared+",the token,viewer: member group:science")
			Lacks(t, access, "user:eve", "user:ben")
		})
	}
}
