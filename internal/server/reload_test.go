package server

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"weak"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
)

const reloadedConfig = `version: 1
model: {types: [user, doc], labels: {views: user -> doc}}
relationships: [relationships.csv]
policy:
  principals: [{name: viewer, match: views}]
  rules: [{principal: viewer, object: "doc:*", actions: [read], effect: allow}]
rego: {files: policy.rego}
subject:
  - jwt: {type: user, issuer: "https://login.example.com", audience: files, jwks_file: keys.json}
  - header: {type: user, name: x-user}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
  - {match: "GET /docs", object: "doc:all", action: read, filter: {items: ".", object: "doc:{item.id}", action: read}}
  - {match: "POST /docs", object: "doc:all", action: read, on_success: {status: 201, add: ["{subject} views doc:{response.body.id}"]}}
ext_authz: {listen: "127.0.0.1:0"}
diagnostics: {listen: "127.0.0.1:0"}
`

// A startLog counts the configurations that have come into force.
type startLog struct{ count atomic.Int64 }

func (l *startLog) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "msg=ready") || strings.Contains(string(line), "msg=reloaded") {
		l.count.Add(1)
	}
	return len(line), nil
}

// A census finds out which of some objects are still in memory, and does not keep them there.
type census map[string]weak.Pointer[byte]

func (c census) add(generation int, pointers map[string]any) {
	for name, pointer := range pointers {
		c[fmt.Sprint(name, " ", generation)] = weak.Make((*byte)(reflect.ValueOf(pointer).UnsafePointer()))
	}
}

func (c census) survivors() (names []string) {
	runtime.GC()
	for name, pointer := range c {
		if pointer.Value() != nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func TestAReloadLetsGoOfEveryOldConfiguration(t *testing.T) {
	dir := Dir(t, map[string]string{
		"sidecar.yaml": reloadedConfig, "relationships.csv": "user:ana,views,doc:1\nuser:ana,views,doc:2\n",
		"policy.rego": "package rppm\nallow := true", "keys.json": harness.JWKS(harness.NewIssuer("one")),
	})
	cfg := Must(config.Load(dir+"/sidecar.yaml", config.Everything))(t)
	old, log, reload := census{}, &startLog{}, make(chan os.Signal, 1)
	old.add(0, map[string]any{"config": cfg, "files": cfg.Files})

	s := newServer(cfg, Options{Stdout: io.Discard, Log: slog.New(slog.NewTextHandler(log, nil)), Reload: reload})
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	// A go statement would keep its arguments for as long as it runs.
	first := make(chan *config.Config, 1)
	first <- cfg
	go func() { ended <- s.run(ctx, <-first) }()
	defer func() {
		stop()
		OK(t, <-ended)
	}()
	Eventually(t, "the server is ready", func() bool { return log.count.Load() == 1 })

	for generation := range 4 {
		// A decision fills the cache, and a search leaves a page for later.
		request := pdp.Request{Subject: "user:ana", Action: "read", Object: "doc:1"}
		Equal(t, Must(s.enforcer.Engine.Decide(ctx, request))(t).Outcome, pdp.Permit)
		search := pdp.Request{Subject: "user:ana", Action: "read"}
		Equal(t, Must(s.enforcer.Engine.SearchObjects(ctx, search, "doc", pdp.Page{Limit: 1}))(t), []string{"doc:1"})
		parts, setup := s.parts.Load(), s.graph.System().Latest().Setup
		old.add(generation, map[string]any{
			"parts": parts, "state": parts.State, "routes": parts.State.Routes, "subjects": parts.State.Subjects,
			"policy": parts.State.Policy, "rego": parts.State.Rego, "setup": setup, "bound policy": setup.Policy,
		})
		// The first settings are kept, to tell which changes need a restart.
		if generation > 0 {
			old.add(generation, map[string]any{"settings": parts.Settings})
		}
		reload <- syscall.SIGHUP
		Eventually(t, "a reload", func() bool { return log.count.Load() == int64(generation+2) })
	}

	// Background work may use an old configuration for a moment longer.
	deadline := time.Now().Add(10 * time.Second)
	for len(old.survivors()) > 0 && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
	Equal(t, old.survivors(), nil)
}
