package main

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opa "github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/pip/disk"
	"github.com/rppm/rppm/rego"
)

var ctx = context.Background()

// An engine runs in this process, and records history in an embedded store.
type engine struct {
	*pdp.Engine
	graph *pip.Graph
}

func load(dir string) *config.Config {
	return must(config.Load(filepath.Join(dir, "sidecar.yaml"), config.Decisions))
}

func (b *bench) open(cfg *config.Config, cache pdp.CacheOptions) engine {
	g := must(pip.Open(ctx, cfg.Model, pip.Options{Files: cfg.Files, Store: must(disk.Open(b.dir()))}))
	return engine{must(pdp.New(ctx, g, cfg.Policy, cache)), g}
}

func (e engine) close() {
	e.Close()
	check(e.graph.Close())
}

func (e engine) decide(p pair, postCheck pdp.PostCheck) pdp.Decision {
	d := must(e.Decide(ctx, pdp.Request{Subject: p.user, Object: p.doc, Action: "read", PostCheck: postCheck}))
	p.verify(d.Outcome == pdp.Permit)
	return d
}

// uncached times the workload's pairs with caching off. They are first-seen, so each records history.
func (b *bench) uncached(cfg *config.Config, w *workload) func() float64 {
	return func() float64 {
		e := b.open(cfg, pdp.CacheOptions{})
		defer e.close()
		return micros(drivePairs, func(i int) { e.decide(w.pairs[i], nil) })
	}
}

const reachablePolicy = `package drive
allow if {
	above := graph.reachable(data.parent, [input.doc])
	some viewer in graph.reachable(data.member, [input.user])
	some target in data.viewer[viewer]
	above[target]
}`

func opaQuery(w *workload) opa.PreparedEvalQuery {
	// graph.reachable leaves out a node that has no entry of its own.
	complete := func(step index) map[string]any {
		all := map[string]any{}
		for _, targets := range step {
			for _, to := range targets {
				all[to] = []string{}
			}
		}
		for from, targets := range step {
			all[from] = targets
		}
		return all
	}
	data := map[string]any{"member": complete(w.out["member"]), "parent": complete(w.parent), "viewer": complete(w.out["viewer"])}
	return must(opa.New(opa.Query("data.drive.allow"), opa.Module("drive.rego", reachablePolicy),
		opa.Store(inmem.NewFromObjectWithOpts(data, inmem.OptReturnASTValuesOnRead(true)))).PrepareForEval(ctx))
}

func (b *bench) inProcess() {
	w, cfg := b.small, load(b.project(b.small, driveConfig))
	off, on := b.open(cfg, pdp.CacheOptions{}), b.open(cfg, cfg.Cache)
	defer off.close()
	defer on.close()
	repeated := func(e engine, count int, postCheck pdp.PostCheck) func() float64 {
		return func() float64 { return micros(count, func(i int) { e.decide(w.pairs[i%hotPairs], postCheck) }) }
	}
	query := opaQuery(w)
	byOPA := func() float64 {
		return micros(drivePairs/4, func(i int) {
			input := ast.NewObject(ast.Item(ast.StringTerm("user"), ast.StringTerm(w.pairs[i].user)), ast.Item(ast.StringTerm("doc"), ast.StringTerm(w.pairs[i].doc)))
			w.pairs[i].verify(must(query.Eval(ctx, opa.EvalParsedInput(input))).Allowed())
		})
	}
	dir := b.dir()
	check(harness.WriteFiles(dir, map[string]string{"check.rego": "package rppm\nallow if input.context.amount <= 1000"}))
	postCheck := must(rego.Load(rego.Options{Files: []string{dir}, Timeout: time.Minute})).PostCheck(rego.Input{Context: map[string]any{"amount": 5}}, nil)
	permits := func(postCheck pdp.PostCheck) func() float64 {
		return func() float64 { return micros(drivePairs, func(i int) { on.decide(w.pairs[2*i%hotPairs], postCheck) }) }
	}

	us := inTurns(7, byOPA, b.uncached(cfg, w), repeated(off, drivePairs, nil), repeated(on, 20*drivePairs, nil), permits(nil), permits(postCheck))
	judge("in process, uncached first-seen pairs, against a prepared OPA query", "10 times faster", us[0]/us[1] >= 10, "%.1f times (%.1f against %.1f µs)", us[0]/us[1], us[1], us[0])
	allocations := testing.AllocsPerRun(10, func() {
		for _, p := range w.pairs[:hotPairs] {
			on.decide(p, nil)
		}
	})
	if !on.decide(w.pairs[0], nil).CacheHit {
		check(errors.New("the cache was not used"))
	}
	judge("in process, cached against uncached, on the same repeated pairs", "10 times faster, no allocation", us[2]/us[3] >= 10 && allocations == 0,
		"%.1f times (%.2f against %.1f µs), %.0f allocations", us[2]/us[3], us[3], us[2], allocations)
	report("a cached permit without and with a one-line Rego check", "%.2f and %.1f µs", us[4], us[5])
}
