// Command demo runs this folder's example: the sidecar, a real Envoy and a small backend.
// It sends signed requests and checks each answer. Run it with `make demo`.
package main

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/rppm/rppm/internal/rig/harness"
)

type step struct {
	story, user, request, body string
	want                       int
}

var steps = []step{
	{"Ana, a consultant, reads a file of North Bank's.", "ana", "GET /files/north-plan", "", http.StatusOK},
	{"South Bank competes with North Bank, so a wall now stands.", "ana", "GET /files/south-plan", "", http.StatusForbidden},
	{"An airline competes with neither.", "ana", "GET /files/east-plan", "", http.StatusOK},
	{"Ben, a clerk, submits an invoice.", "ben", "POST /invoices/7/submit", `{"amount": 900}`, http.StatusOK},
	{"He may not approve what he submitted.", "ben", "POST /invoices/7/approve", "", http.StatusForbidden},
	{"Cho, another clerk, may.", "cho", "POST /invoices/7/approve", "", http.StatusOK},
	{"Rego stops an amount over the limit.", "ben", "POST /invoices/8/submit", `{"amount": 50000}`, http.StatusForbidden},
	{"Without a token, nothing passes.", "", "GET /files/north-plan", "", http.StatusUnauthorized},
}

func main() {
	binary := flag.String("sidecar", "bin/sidecar", "the sidecar to run")
	keep := flag.Bool("keep", false, "leave everything running until Ctrl-C")
	flag.Parse()
	if err := run(*binary, *keep); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

// noRoles is in every token, as the example requires the claim. The roles that count here are in the relationship file.
var noRoles = map[string]any{"roles": []string{}}

func run(binary string, keep bool) error {
	interrupted, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "rppm-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	issuer := harness.NewIssuer("demo")
	if err := copyExample(dir, issuer); err != nil {
		return err
	}
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "the backend served %s\n", r.Header.Get("X-Rppm-Subject"))
	}))
	defer backend.Close()
	sidecar, err := harness.StartSidecar(binary, dir)
	if err != nil {
		return err
	}
	defer sidecar.Stop(syscall.SIGINT)
	envoy, err := harness.StartEnvoy(dir, "examples/envoy/envoy.yaml", sidecar.Address["ext_authz"], backend.Listener.Addr().String())
	if err != nil {
		return err
	}
	defer envoy.Stop(syscall.SIGKILL)

	fmt.Printf("Envoy is on %s, and asks the sidecar on %s.\n", envoy.Address, sidecar.Address["ext_authz"])
	for _, s := range steps {
		if err := s.play(envoy.Address, issuer); err != nil {
			return err
		}
	}
	if !keep {
		fmt.Println("\nAll as expected. `make demo KEEP=1` leaves it running for curl.")
		return nil
	}
	fmt.Println("\nStill running; Ctrl-C stops it. In another terminal:")
	for _, user := range []string{"ana", "ben", "cho"} {
		fmt.Printf("\n%s=%s\n", strings.ToUpper(user), issuer.Token(user, noRoles))
	}
	fmt.Printf("\ncurl -i -H \"Authorization: Bearer $ANA\" http://%s/files/south-plan\ntail %s\n", envoy.Address, sidecar.DecisionLog)
	<-interrupted.Done()
	return nil
}

// copyExample changes only where the keys come from, and the ports.
func copyExample(dir string, issuer *harness.Issuer) error {
	example := filepath.Join(harness.Root(), "examples", "envoy")
	config, err := harness.Rewrite(filepath.Join(example, "sidecar.yaml"),
		"jwks_url: https://login.example.com/keys", "jwks_file: keys.json", ":9191", ":0", ":8282", ":0")
	files := map[string]string{"sidecar.yaml": config, "keys.json": harness.JWKS(issuer)}
	for _, name := range []string{"relationships.csv", "checks.rego", "limits.json"} {
		if err == nil {
			files[name], err = harness.Rewrite(filepath.Join(example, name))
		}
	}
	if err != nil {
		return err
	}
	return harness.WriteFiles(dir, files)
}

func (s step) play(envoy string, issuer *harness.Issuer) error {
	var headers []string
	if s.user != "" {
		headers = []string{"Authorization", "Bearer " + issuer.Token(s.user, noRoles)}
	}
	method, path, _ := strings.Cut(s.request, " ")
	reply, err := harness.Call(method, "http://"+envoy+path, s.body, headers...)
	if err != nil {
		return err
	}
	fmt.Printf("\n%s\n  %s %s\n  -> %d %s\n", s.story, s.request, s.body, reply.Status, strings.TrimSpace(reply.Body))
	if reply.Status != s.want {
		return fmt.Errorf("expected %d", s.want)
	}
	return nil
}
