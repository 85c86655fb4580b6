package pip_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func Example() {
	ctx := context.Background()
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"owns": {"user -> doc"}}}
	g, err := pip.Open(ctx, model, pip.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer g.Close()

	add := []pip.Relationship{{From: "user:ana", Label: "owns", To: "doc:1"}, {From: "user:ben", Label: "owns", To: "doc:2"}}
	if _, err := g.Write(ctx, add, nil); err != nil {
		log.Panic(err)
	}
	page, err := g.Relationships(pip.Filter{From: "user:ana"}, pip.Relationship{}, 100)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(page)

	// The model does not let a document own anything.
	_, err = g.Write(ctx, []pip.Relationship{{From: "doc:1", Label: "owns", To: "doc:2"}}, nil)
	fmt.Println(errors.Is(err, pip.ErrInvalid))
	// Output:
	// [user:ana owns doc:1]
	// true
}

// The first user to claim a document owns it, even if several try at once.
func ExampleGraph_Apply() {
	ctx := context.Background()
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"owns": {"user -> doc"}}}
	g, err := pip.Open(ctx, model, pip.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer g.Close()

	for _, user := range []string{"user:ana", "user:ben"} {
		owns := pip.Edge{Relationship: pip.Relationship{From: user, Label: "owns", To: "doc:1"}}
		_, err := g.Apply(ctx, pip.Change{
			IfAbsent: []pip.Filter{{Label: "owns", To: "doc:1"}},
			Add:      []pip.Addition{{Edge: owns}},
		})
		switch {
		case err == nil:
			fmt.Println(user, "has it")
		case errors.Is(err, pip.ErrPrecondition):
			fmt.Println(err)
		default:
			log.Panic(err)
		}
	}
	// Output:
	// user:ana has it
	// nothing was written: if_absent[0]: there is user:ana owns doc:1
}

// A relationship that has expired is as absent.
func ExampleGraph_WriteEdges() {
	ctx := context.Background()
	model := pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"views": {"user -> doc"}}}
	g, err := pip.Open(ctx, model, pip.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer g.Close()

	share := func(user string, until time.Time) pip.Addition {
		return pip.Addition{Edge: pip.Edge{Relationship: pip.Relationship{From: user, Label: "views", To: "doc:1"}, Expires: until}}
	}
	add := []pip.Addition{share("user:ana", time.Now().Add(time.Hour)), share("user:ben", time.Now().Add(-time.Hour))}
	if _, err := g.WriteEdges(ctx, add, nil); err != nil {
		log.Panic(err)
	}
	page, err := g.Relationships(pip.Filter{To: "doc:1"}, pip.Relationship{}, 100)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(page)
	// Output: [user:ana views doc:1]
}

// Ana submits an invoice, so she may not approve it, until that history is erased.
func ExampleGraph_EraseHistory() {
	ctx := context.Background()
	model := pip.Model{Types: []string{"user", "invoice"}, Labels: map[string][]string{"handles": {"user -> invoice"}}}
	g, err := pip.Open(ctx, model, pip.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer g.Close()
	if _, err := g.Write(ctx, []pip.Relationship{{From: "user:ana", Label: "handles", To: "invoice:1"}}, nil); err != nil {
		log.Panic(err)
	}
	actions := []string{"submit", "approve"}
	policy, err := pdp.Compile(model, pdp.Spec{
		Principals:       []pdp.PrincipalRule{{Name: "clerk", Match: []pdp.Condition{{Path: "handles"}}}},
		Rules:            []pdp.Rule{{Principal: "clerk", Object: "*", Actions: actions, Effect: "allow"}},
		SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "four-eyes", Object: "*", Actions: actions}},
	})
	if err != nil {
		log.Panic(err)
	}
	engine, err := pdp.New(ctx, g, policy, pdp.CacheOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer engine.Close()
	try := func(action string) {
		decision, err := engine.Decide(ctx, pdp.Request{Subject: "user:ana", Action: action, Object: "invoice:1"})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(action, decision.Outcome)
	}

	try("submit")
	try("approve")
	erased, err := g.EraseHistory(ctx, pip.Filter{From: "user:ana", Label: "allowed(submit)", To: "invoice:1"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("erased", erased)
	try("approve")
	// Output:
	// submit permit
	// approve deny
	// erased 1
	// approve permit
}
