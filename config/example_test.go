package config_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// This decides by a sidecar's files, in which owners may read and Ana owns the plan.
func Example() {
	ctx := context.Background()
	cfg, err := config.Load("testdata/sidecar.yaml", config.Decisions)
	if err != nil {
		panic(err)
	}
	// With no Store among the options, history lasts only as long as the process.
	graph, err := pip.Open(ctx, cfg.Model, pip.Options{Files: cfg.Files})
	if err != nil {
		panic(err)
	}
	defer graph.Close()
	engine, err := pdp.New(ctx, graph, cfg.Policy, cfg.Cache)
	if err != nil {
		panic(err)
	}
	defer engine.Close()

	for _, user := range []string{"ana", "ben"} {
		decision, err := engine.Decide(ctx, pdp.Request{
			Subject: "user:" + user, Action: "read", Object: "doc:plan",
			PostCheck: cfg.Rego.PostCheck(rego.Input{}, nil), // nil if the file has no rego section
		})
		if err != nil {
			panic(err)
		}
		fmt.Println(user, decision.Outcome)
	}
	// Output:
	// ana permit
	// ben not-applicable
}

// This keeps an engine's policy and relationships in step with the files. A program that uses Rego must swap next.Rego in as well.
func ExampleConfig_Watch() {
	var (
		cfg    *config.Config // from Load
		engine *pdp.Engine    // made from cfg
	)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	cfg.Watch(ctx, nil, func(next *config.Config, err error) error {
		if err != nil {
			log.Println("the last good configuration stays in force:", err)
			return err
		}
		return engine.Reload(ctx, next.Policy, next.Files)
	})
}
