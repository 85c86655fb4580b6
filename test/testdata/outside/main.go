// This program belongs to another module. It calls what release 14067d7 exported with an internal type
// in its result, and so must never be changed to suit a later release.
package main

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

const path = "sidecar.yaml"

var ctx = context.Background()

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	cfg := useConfig()
	graph := must(pip.Open(ctx, cfg.Model, pip.Options{}))
	defer graph.Close()
	useGraph(graph, cfg.Model)
	useEngine(graph, cfg.Policy)

	passed := must(cfg.Rego.Blind()(ctx, "user:ana", "doc:plan", "read", nil))
	fmt.Println("rego:", len(cfg.Rego.Digest()), passed)
}

func useConfig() *config.Config {
	cfg, book, err := config.LoadForReview(path)
	check(err)
	fmt.Println("rulebook:", book.Actions, book.Rego == cfg.Rego.Digest())
	routed, state, err := config.LoadRoutes(path)
	check(err)
	fmt.Println("routes:", state.Policy == routed.Policy)
	fmt.Println("settings:", must(config.ReadSettings(path, "model")).Model.Types, len(cfg.Parts().Settings.Routes))
	fmt.Println("databases:", len(cfg.Databases()), len(must(config.ReadDatabases(path))))
	return cfg
}

func useGraph(graph *pip.Graph, model pip.Model) {
	var add []pip.Addition
	for _, r := range []pip.Relationship{
		{From: "user:ana", Label: "views", To: "doc:plan"},
		{From: "doc:plan", Label: "about", To: "company:north"},
		{From: "company:north", Label: "in", To: "sector:banks"},
		{From: "company:south", Label: "in", To: "sector:banks"},
	} {
		add = append(add, pip.Addition{Edge: pip.Edge{Relationship: r}})
	}
	fmt.Println("added:", must(graph.WriteAndCount(ctx, add[:3], nil)).Added, must(graph.WriteIf(ctx, nil, nil, add, nil)).Added)
	fmt.Println("stats:", graph.System().Stats().Relationships)
	fmt.Println("packed:", must(add[0].Pack()).Edge.From, must(add[0].Check(must(model.Compile()))).To)
}

func useEngine(graph *pip.Graph, policy *pdp.Policy) {
	engine := must(pdp.New(ctx, graph, policy.WithAnonymous("user:guest"), pdp.CacheOptions{}))
	defer engine.Close()
	request := pdp.Request{Subject: "user:ana", Action: "read", Object: "doc:plan"}
	fmt.Println("decided:", must(engine.Decide(ctx, request)).Outcome)
	fmt.Println("reads:", policy.Reads(), policy.Reads().Has("allowed(read)"), engine.System().Stats().History)
	fmt.Printf("standings: %+v\n", must(engine.Standings(ctx, "user:ana")))

	x, why, err := engine.ExplainFully(ctx, request)
	check(err)
	barred := why.Missed[0]
	earlier := barred.History[0]
	fmt.Println("barred:", x.Outcome, barred.Principal, barred.Kind, end(*barred.Walk), earlier.Edge.Label, earlier.At.IsZero())

	request.Object = "doc:plam"
	_, why, err = engine.ExplainFully(ctx, request)
	check(err)
	short := why.Missed[0]
	fmt.Println("short:", short.Reason, short.Forward.Reached, end(short.Forward.Walk), why.Unknown[0].Suggestion)
}

func end(w pdp.Walk) string { return w.Steps[len(w.Steps)-1].To }
