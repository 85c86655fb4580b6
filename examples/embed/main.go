// Command embed is a Go service that makes its own decisions, with no sidecar.
//
//	go run ./examples/embed
//	curl -X POST -H 'X-User: ana' http://127.0.0.1:3000/invoices/7/submit
//	curl -X POST -H 'X-User: ana' http://127.0.0.1:3000/invoices/7/approve
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/pip/disk"
)

var model = pip.Model{
	Types:  []string{"user", "role", "invoice"},
	Labels: map[string][]string{"member": {"user -> role", "role -> role"}},
}

var spec = pdp.Spec{
	Principals:       []pdp.PrincipalRule{{Name: "clerk", Match: []pdp.Condition{{Path: "member+", To: "role:finance"}}}},
	Rules:            []pdp.Rule{{Principal: "clerk", Object: "invoice:*", Actions: []string{"submit", "approve"}, Effect: "allow"}},
	SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "four-eyes", Object: "invoice:*", Actions: []string{"submit", "approve"}}},
}

var clerks = []pip.Relationship{
	{From: "user:ana", Label: "member", To: "role:finance"},
	{From: "user:ben", Label: "member", To: "role:finance"},
}

// withService sets up the graph and the engine, with their history in dir, and calls use.
func withService(ctx context.Context, dir string, use func(http.Handler) error) (err error) {
	policy, err := pdp.Compile(model, spec)
	if err != nil {
		return err
	}
	store, err := disk.Open(dir)
	if err != nil {
		return err
	}
	graph, err := pip.Open(ctx, model, pip.Options{Store: store})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, graph.Close()) }()
	engine, err := pdp.New(ctx, graph, policy, pdp.CacheOptions{MaxEdges: 10_000})
	if err != nil {
		return err
	}
	defer engine.Close()
	if _, err := graph.Write(ctx, clerks, nil); err != nil {
		return err
	}

	mux := http.NewServeMux()
	mux.HandleFunc("POST /invoices/{id}/{step}", func(w http.ResponseWriter, r *http.Request) {
		// Each invoice must have one name, or whoever submits 7 could approve 007.
		id, err := strconv.ParseUint(r.PathValue("id"), 10, 64)
		if err != nil {
			http.Error(w, "an invoice's id is a number", http.StatusBadRequest)
			return
		}
		// A real service takes the user from its own authentication.
		decision, err := engine.Decide(r.Context(), pdp.Request{
			Subject: "user:" + r.Header.Get("X-User"), Action: r.PathValue("step"), Object: fmt.Sprint("invoice:", id),
		})
		switch {
		case errors.Is(err, pip.ErrInvalid):
			w.WriteHeader(http.StatusBadRequest)
		case err != nil:
			w.WriteHeader(http.StatusServiceUnavailable)
		case decision.Outcome != pdp.Permit:
			w.WriteHeader(http.StatusForbidden)
		}
		fmt.Fprintln(w, decision.Outcome)
	})
	return use(mux)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := withService(ctx, "data", func(handler http.Handler) error {
		server := &http.Server{Addr: "127.0.0.1:3000", Handler: handler, ReadHeaderTimeout: 10 * time.Second}
		context.AfterFunc(ctx, func() { _ = server.Close() })
		log.Println("listening on", server.Addr)
		return server.ListenAndServe()
	})
	stop()
	if !errors.Is(err, http.ErrServerClosed) {
		log.Fatal(err)
	}
}
