// Command demo runs two examples, each with the sidecar, a real Envoy and a small backend: this folder's,
// and that in examples/answers. It sends signed requests and checks each answer. Run it with `make demo`.
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/rppm/rppm/internal/rig/harness"
)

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

// A demo holds what its examples share.
type demo struct {
	binary string
	issuer *harness.Issuer
	token  string // for the API, and so the console
	stops  []func()
}

func run(binary string, keep bool) error {
	interrupted, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	d := &demo{binary: binary, issuer: harness.NewIssuer("demo"), token: rand.Text()}
	defer func() {
		for _, stop := range slices.Backward(d.stops) {
			stop()
		}
	}()
	var hints, consoles string
	for _, e := range examples {
		envoy, sidecar, err := d.start(e)
		if err != nil {
			return err
		}
		fmt.Printf("== examples/%s: %s\nEnvoy is on %s, and asks the sidecar on %s.\n", e.folder, e.title, envoy.Address, sidecar.Address["ext_authz"])
		for _, s := range e.steps {
			if err := s.play(envoy.Address, d.issuer); err != nil {
				return err
			}
		}
		fmt.Println()
		hints += fmt.Sprintf("\ncurl -i -H \"Authorization: Bearer $ANA\" http://%s%s\ntail %s\n", envoy.Address, e.toTry, sidecar.DecisionLog)
		consoles += fmt.Sprintf("  http://%s/console/  (examples/%s)\n", sidecar.Address["api"], e.folder)
	}
	if !keep {
		fmt.Println("All as expected. `make demo KEEP=1` leaves it running, for curl and the console.")
		return nil
	}
	fmt.Println("Still running; Ctrl-C stops it. In another terminal:")
	for _, user := range []string{"ana", "ben", "cho"} {
		fmt.Printf("\n%s=%s\n", strings.ToUpper(user), d.issuer.Token(user, noRoles))
	}
	fmt.Printf("%s\nThe console is at:\n%sSign in with the token %s\n", hints, consoles, d.token)
	<-interrupted.Done()
	return nil
}

func (d *demo) start(e example) (*harness.Envoy, *harness.Sidecar, error) {
	dir, err := os.MkdirTemp("", "rppm-demo-")
	if err != nil {
		return nil, nil, err
	}
	backend := httptest.NewServer(e.service())
	d.stops = append(d.stops, func() { _ = os.RemoveAll(dir) }, backend.Close)
	if err := e.copyTo(dir, d.issuer, d.token); err != nil {
		return nil, nil, err
	}
	sidecar, err := harness.StartSidecar(d.binary, dir)
	if err != nil {
		return nil, nil, err
	}
	d.stops = append(d.stops, func() { _ = sidecar.Stop(syscall.SIGINT) })
	envoy, err := harness.StartEnvoy(dir, "examples/"+e.folder+"/envoy.yaml", sidecar.Address["ext_authz"], backend.Listener.Addr().String())
	if err != nil {
		return nil, nil, err
	}
	d.stops = append(d.stops, func() { _ = envoy.Stop(syscall.SIGKILL) })
	return envoy, sidecar, nil
}

// copyTo changes only where the keys come from, and the ports, and turns the API on.
func (e example) copyTo(dir string, issuer *harness.Issuer, token string) error {
	folder := filepath.Join(harness.Root(), "examples", e.folder)
	config, err := harness.Rewrite(filepath.Join(folder, "sidecar.yaml"),
		"jwks_url: https://login.example.com/keys", "jwks_file: keys.json", ":9191", ":0", ":8282", ":0")
	config += "api: {listen: '127.0.0.1:0', admin_token_file: admin.token}\n"
	files := map[string]string{"sidecar.yaml": config, "admin.token": token, "keys.json": harness.JWKS(issuer)}
	for _, name := range e.files {
		if err == nil {
			files[name], err = harness.Rewrite(filepath.Join(folder, name))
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
	body := strings.TrimSpace(reply.Body)
	fmt.Printf("\n%s\n  %s %s\n  -> %d %s\n", s.story, s.request, s.body, reply.Status, body)
	if reply.Status != s.want || s.sees != "" && body != s.sees {
		return fmt.Errorf("expected %d %s", s.want, s.sees)
	}
	return nil
}
