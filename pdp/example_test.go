package pdp_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"sync"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// Whoever is in a team that owns a document may read it.
func Example() {
	ctx := context.Background()
	model := pip.Model{
		Types:  []string{"user", "team", "doc"},
		Labels: map[string][]string{"member": {"user -> team", "team -> team"}, "owns": {"team -> doc"}},
	}
	policy, err := pdp.Compile(model, pdp.Spec{
		Principals: []pdp.PrincipalRule{{Name: "owner", Match: []pdp.Condition{{Path: "member+ ; owns"}}}},
		Rules:      []pdp.Rule{{Principal: "owner", Object: "doc:*", Actions: []string{"read"}, Effect: "allow"}},
	})
	if err != nil {
		log.Panic(err)
	}
	graph, err := pip.Open(ctx, model, pip.Options{}) // in memory; package pip/disk has a durable store
	if err != nil {
		log.Panic(err)
	}
	defer graph.Close()
	engine, err := pdp.New(ctx, graph, policy, pdp.CacheOptions{MaxEdges: 10_000})
	if err != nil {
		log.Panic(err)
	}
	defer engine.Close()

	_, err = graph.Write(ctx, []pip.Relationship{
		{From: "user:ana", Label: "member", To: "team:tax"},
		{From: "team:tax", Label: "owns", To: "doc:plan"},
	}, nil)
	if err != nil {
		log.Panic(err)
	}
	for _, user := range []string{"user:ana", "user:ben"} {
		decision, err := engine.Decide(ctx, pdp.Request{Subject: user, Action: "read", Object: "doc:plan"})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(user, decision.Outcome, decision.Principals)
	}
	// Output:
	// user:ana permit [owner]
	// user:ben not-applicable []
}

// openOffice starts an engine for the other examples. Ana and Ben are the clerks of invoices 7 and 8. A clerk may submit,
// approve and pay. Nobody may both submit and approve one invoice, and each is paid only once.
func openOffice(ctx context.Context) (engine *pdp.Engine, closeAll func()) {
	model := pip.Model{Types: []string{"user", "invoice"}, Labels: map[string][]string{"handles": {"user -> invoice"}}}
	handles := []pdp.Condition{{Path: "handles"}}
	policy, err := pdp.Compile(model, pdp.Spec{
		Principals: []pdp.PrincipalRule{
			{Name: "clerk", Match: handles},
			{Name: "payer", Match: handles, Unless: []pdp.Condition{{From: "object", Path: "^allowed(pay)", To: "any"}}},
		},
		Rules: []pdp.Rule{
			{Principal: "clerk", Object: "invoice:*", Actions: []string{"submit", "approve"}, Effect: "allow"},
			{Principal: "payer", Object: "invoice:*", Actions: []string{"pay"}, Effect: "allow"},
		},
		SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "four-eyes", Object: "invoice:*", Actions: []string{"submit", "approve"}}},
	})
	if err != nil {
		log.Panic(err)
	}
	graph, err := pip.Open(ctx, model, pip.Options{})
	if err != nil {
		log.Panic(err)
	}
	_, err = graph.Write(ctx, []pip.Relationship{
		{From: "user:ana", Label: "handles", To: "invoice:7"}, {From: "user:ana", Label: "handles", To: "invoice:8"},
		{From: "user:ben", Label: "handles", To: "invoice:7"}, {From: "user:ben", Label: "handles", To: "invoice:8"},
	}, nil)
	if err != nil {
		log.Panic(err)
	}
	engine, err = pdp.New(ctx, graph, policy, pdp.CacheOptions{})
	if err != nil {
		log.Panic(err)
	}
	return engine, func() {
		engine.Close()
		graph.Close()
	}
}

// Two clerks pay one invoice at the same moment. The policy allows it only while nobody has an allowed(pay) edge to it.
func ExampleEngine_Decide_race() {
	ctx := context.Background()
	engine, closeAll := openOffice(ctx)
	defer closeAll()

	outcomes := make([]string, 2)
	var payments sync.WaitGroup
	for i, clerk := range []string{"user:ana", "user:ben"} {
		payments.Go(func() {
			decision, err := engine.Decide(ctx, pdp.Request{Subject: clerk, Action: "pay", Object: "invoice:7"})
			if err != nil {
				log.Panic(err)
			}
			outcomes[i] = decision.Outcome.String()
		})
	}
	payments.Wait()
	slices.Sort(outcomes)
	fmt.Println(outcomes)
	// Output: [not-applicable permit]
}

// Ana pays two invoices in one transfer. Ben has paid the second already, so she is refused, and the first stays unpaid.
func ExampleEngine_DecideTogether() {
	ctx := context.Background()
	engine, closeAll := openOffice(ctx)
	defer closeAll()

	pay := func(clerk string, invoices ...string) {
		var checks []pdp.Request
		for _, invoice := range invoices {
			checks = append(checks, pdp.Request{Subject: clerk, Action: "pay", Object: invoice})
		}
		decision, index, err := engine.DecideTogether(ctx, checks)
		if err != nil {
			log.Panic(err)
		}
		if decision.Outcome == pdp.Permit {
			fmt.Println(clerk, "pays", invoices)
		} else {
			fmt.Println(clerk, "may not pay", invoices[index])
		}
	}
	pay("user:ben", "invoice:8")
	pay("user:ana", "invoice:7", "invoice:8")
	pay("user:ana", "invoice:7")
	// Output:
	// user:ben pays [invoice:8]
	// user:ana may not pay invoice:8
	// user:ana pays [invoice:7]
}

func ExampleEngine_ExplainDenial() {
	ctx := context.Background()
	engine, closeAll := openOffice(ctx)
	defer closeAll()
	if _, err := engine.Decide(ctx, pdp.Request{Subject: "user:ana", Action: "submit", Object: "invoice:7"}); err != nil {
		log.Panic(err)
	}

	for _, user := range []string{"user:ana", "user:cho"} {
		x, misses, err := engine.ExplainDenial(ctx, pdp.Request{Subject: user, Action: "approve", Object: "invoice:7"})
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%s: %s\n", x.Outcome, x.Reason)
		for _, miss := range misses {
			fmt.Printf("  not a %s: %s\n", miss.Principal, miss.Reason)
		}
	}
	// Output:
	// deny: history holds user:ana allowed(submit) invoice:7
	// not-applicable: no principal matched
	//   not a clerk: handles does not lead from user:cho to invoice:7
}

// Ana has submitted invoice 7, which leaves her only the other to approve.
func ExampleEngine_SearchObjects() {
	ctx := context.Background()
	engine, closeAll := openOffice(ctx)
	defer closeAll()
	if _, err := engine.Decide(ctx, pdp.Request{Subject: "user:ana", Action: "submit", Object: "invoice:7"}); err != nil {
		log.Panic(err)
	}

	invoices, err := engine.SearchObjects(ctx, pdp.Request{Subject: "user:ana", Action: "approve"}, "invoice", pdp.Page{Limit: 100})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(invoices)
	// Output: [invoice:8]
}

// A post-check tests what the graph does not know. The payment that it denies leaves the invoice unpaid.
func ExamplePostCheck() {
	ctx := context.Background()
	engine, closeAll := openOffice(ctx)
	defer closeAll()

	for _, amount := range []int{5000, 500} {
		withinLimit := func(context.Context, string, string, string, []string) (bool, error) { return amount <= 1000, nil }
		decision, err := engine.Decide(ctx, pdp.Request{Subject: "user:ana", Action: "pay", Object: "invoice:7", PostCheck: withinLimit})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(amount, decision.Outcome, "by", decision.DecidedBy)
	}
	// Output:
	// 5000 deny by post-check
	// 500 permit by rules[1]
}
