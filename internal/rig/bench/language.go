package main

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	opa "github.com/open-policy-agent/opa/v1/rego"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

func (b *bench) language() {
	b.exclusion()
	b.terms()
	b.regoOverhead()
}

// searching times pairs with caching off and as dry runs, so that recording history does not hide the search.
func searching(e engine, pairs []pair, params map[string]any) func() float64 {
	return func() float64 {
		return micros(len(pairs), func(i int) {
			p := pairs[i]
			p.verify(must(e.Decide(ctx, pdp.Request{Subject: p.user, Object: p.doc, Action: "read", Params: params, DryRun: true})).Outcome == pdp.Permit)
		})
	}
}

// withBans bans the user of every tenth pair from one of the folders above its document.
func (w *workload) withBans() *workload {
	random, banned := rand.New(rand.NewPCG(4, 4)), map[[2]string]bool{}
	with := &workload{edges: slices.Clone(w.edges), pairs: slices.Clone(w.pairs)}
	for i := 0; i < len(w.pairs); i += 10 {
		folder := w.parent[w.pairs[i].doc][0]
		for len(w.parent[folder]) > 0 && random.IntN(3) > 0 {
			folder = w.parent[folder][0]
		}
		banned[[2]string{w.pairs[i].user, folder}] = true
		with.edges = append(with.edges, pip.Relationship{From: w.pairs[i].user, Label: "banned", To: folder})
	}
	for i, p := range w.pairs {
		granted := w.granted(p.user)
		var reads func(at string) bool
		reads = func(at string) bool {
			return !banned[[2]string{p.user, at}] && (slices.Contains(granted, at) || slices.ContainsFunc(w.parent[at], reads))
		}
		with.pairs[i].allowed = reads(p.doc)
	}
	return with
}

func (b *bench) exclusion() {
	w := b.small.withBans()
	config := strings.NewReplacer(
		"    contains:", "    banned: [user -> folder]\n    contains:",
		"policy:\n", "policy:\n  paths:\n    reads: (member* ; viewer | reads ; contains) - banned\n",
		"match: member* ; viewer ; contains*", "match: reads",
	).Replace(driveConfig)
	plain, guarded := b.open(load(b.project(b.small, driveConfig)), pdp.CacheOptions{}), b.open(load(b.project(w, config)), pdp.CacheOptions{})
	defer plain.close()
	defer guarded.close()
	us := inTurns(15, searching(plain, b.small.pairs, nil), searching(guarded, w.pairs, nil))
	judge("the drive path with `- banned` at each folder, uncached, against the plain one", "2 times at most", us[1]/us[0] <= 2, "%.2f times (%.1f against %.1f µs)", us[1]/us[0], us[1], us[0])
}

// terms gives every grant an expiry, or a condition that reads the request.
func (b *bench) terms() {
	open := func(config, cells string) engine {
		rows := []string{"from,label,to,expires,condition,params"}
		for _, e := range b.small.edges {
			rows = append(rows, e.From+","+e.Label+","+e.To)
			if e.Label == "viewer" {
				rows[len(rows)-1] += cells
			}
		}
		dir := b.dir()
		check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config, "relationships.csv": strings.Join(rows, "\n")}))
		return b.open(load(dir), pdp.CacheOptions{})
	}
	conditional := strings.NewReplacer(
		"  labels:", "  conditions:\n    near: {params: {network: string, address: ipaddress}, cel: address.in_cidr(network)}\n  labels:",
		"[group -> folder, user -> doc]", "[group -> folder with near, user -> doc with near]",
	).Replace(driveConfig)
	var sides []func() float64
	for _, e := range []engine{open(driveConfig, ""), open(driveConfig, ",2999-01-01"), open(conditional, `,,near,"{""network"":""10.0.0.0/8""}"`)} {
		defer e.close()
		sides = append(sides, searching(e, b.small.pairs, map[string]any{"address": "10.1.2.3"}))
	}
	us := inTurns(9, sides...)
	report("the drive path, uncached: plain; with an expiry on every grant; with a condition on every grant", "%.1f, %.1f and %.1f µs", us[0], us[1], us[2])
}

// regoOverhead gives the bare query every advantage: its input is ready, and it has no deadline and no metrics.
func (b *bench) regoOverhead() {
	const module = "package rppm\nallow if input.context.amount <= 1000"
	cfg, dir := load(b.project(b.small, driveConfig)), b.dir()
	e := b.open(cfg, cfg.Cache)
	defer e.close()
	check(harness.WriteFiles(dir, map[string]string{"check.rego": module}))
	loaded := must(rego.Load(rego.Options{Files: []string{dir}, Timeout: time.Minute}))
	query := must(opa.New(opa.Query("data.rppm.allow"), opa.Module("check.rego", module)).PrepareForEval(ctx))
	input := ast.MustParseTerm(`{"context": {"amount": 5}}`).Value
	bare := func() float64 {
		return micros(drivePairs, func(int) {
			if !must(query.Eval(ctx, opa.EvalParsedInput(input), opa.EvalMetrics(metrics.NoOp()))).Allowed() {
				check(errors.New("the bare query denied"))
			}
		})
	}
	context := map[string]any{"amount": 5}
	whole := func() float64 {
		return micros(drivePairs, func(i int) {
			e.decide(b.small.pairs[2*i%hotPairs], loaded.PostCheck(rego.Input{Context: context}, nil))
		})
	}
	us := inTurns(15, bare, whole)
	judge("a cached permit with a one-line Rego check, against the bare prepared query on ready input", "1.3 times at most", us[1]/us[0] <= 1.3,
		"%.2f times (%.1f against %.1f µs)", us[1]/us[0], us[1], us[0])
}
