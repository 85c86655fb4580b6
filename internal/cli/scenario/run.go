package scenario

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

type runner struct {
	Result
	path     string
	text     []byte
	file     file
	decoder  yamlfile.Decoder
	problems problem.List

	model  *schema.Model
	graph  *pip.Graph
	files  *graph.View // what is left of the relationship files, or nil
	engine *pdp.Engine
	rego   *rego.Check
	// These serve the steps that state a request.
	state      *pep.State
	enforcer   *pep.Enforcer
	complaints complaints
}

// Run runs one file on a fresh state in memory. It stops at the first step that
// fails, as the later ones rest on it.
func Run(ctx context.Context, path string) (Result, error) {
	r := &runner{path: path}
	if err := r.read(); err != nil {
		return r.Result, err
	}
	if cfg := r.configuration(); len(r.problems) == 0 {
		r.problems.Add("", r.run(ctx, cfg))
	}
	return r.Result, r.decoder.Place(r.text, r.problems).Err()
}

func (r *runner) run(ctx context.Context, cfg *config.Config) (err error) {
	if r.model, err = cfg.Model.Compile(); err != nil {
		return err
	}
	if r.state == nil && (r.hasRequests() || len(r.file.Routes) > 0) {
		r.state = r.stateInPlace(cfg)
	}
	if r.graph, err = pip.Open(ctx, cfg.Model, pip.Options{Files: cfg.Files}); err != nil {
		return err
	}
	defer r.graph.Close()
	if r.engine, err = pdp.New(ctx, r.graph, cfg.Policy, cfg.Cache); err != nil {
		return err
	}
	defer r.engine.Close()
	r.rego = cfg.Rego
	if cfg.Files != nil {
		r.files = cfg.Files.View()
	}

	if r.decoder.Has("now") {
		r.problems.Add("now", r.setClock(r.file.Now))
	}
	if _, err := r.graph.WriteEdges(ctx, r.additions(r.file.Given, false), nil); err != nil {
		return err
	}
	for i := 0; i < len(r.file.Steps) && len(r.problems) == 0; i++ {
		field := fmt.Sprintf("steps[%d]", i)
		r.problems.Add(field, r.step(ctx, field, &r.file.Steps[i]))
	}
	return nil
}

// relationships leaves out, and notes, those that are malformed.
func (r *runner) relationships(nodes []yaml.Node, check func(from, label, to string) error) (list []pip.Relationship) {
	for i := range nodes {
		e, err := relfile.FromNode(r.path, &nodes[i])
		if err != nil {
			r.problems.Add("", err)
		} else if e.Terms != (store.Terms{}) {
			r.problems.Add("", yamlfile.At(r.path, &nodes[i], "a relationship takes no expires, condition or params here"))
		} else if err := check(e.From, e.Label, e.To); err != nil {
			r.problems.Add("", yamlfile.At(r.path, &nodes[i], "%v", err))
		} else {
			list = append(list, pip.Relationship(e.Relationship))
		}
	}
	return list
}

func (r *runner) step(ctx context.Context, field string, s *step) error {
	count := func(keys ...string) int {
		return len(slices.DeleteFunc(keys, func(key string) bool { return !r.decoder.Has(field + "." + key) }))
	}
	decisions, writes, checks := count("allow", "deny", "request"), min(1, count("add", "remove")), count("history", "now")
	switch {
	case decisions+writes+checks != 1:
		return errors.New("a step is one of allow, deny, request, history, now, and add or remove")
	case count("request") == 1 && count("properties", "input") > 0:
		return errors.New("properties and input go with allow or deny; a request takes claims, headers and body")
	case count("request") == 1:
		return r.request(ctx, s, count("principals") == 1)
	case count("as", "claims", "headers", "body", "form", "client_address", "status", "sends", "backend", "sees", "unsettled") > 0:
		return errors.New("as, claims, headers, body, form, client_address, status, sends, backend, sees and unsettled go with request")
	case decisions == 1:
		return r.decide(ctx, s, count("allow") == 1, count("principals") == 1)
	case count("principals", "outcome", "properties", "context", "input", "relationships") > 0:
		return errors.New("principals, outcome, properties, context, relationships and input go with allow or deny")
	case count("now") == 1:
		return r.setClock(s.Now)
	case writes == 1:
		remove := r.relationships(s.Remove, r.model.CheckEnds)
		if err := r.unfile(ctx, remove); err != nil {
			return err
		}
		_, err := r.graph.WriteEdges(ctx, r.additions(s.Add, true), remove)
		return err
	}
	return r.checkHistory(ctx, r.relationships(s.History, func(_, label, _ string) error { return schema.CheckHistoryLabel(label) }))
}

func (r *runner) checkHistory(ctx context.Context, want []pip.Relationship) error {
	history, err := r.graph.History(ctx, pip.Filter{}, pip.Relationship{}, math.MaxInt)
	if err != nil {
		return err
	}
	met := map[pip.Relationship]bool{}
	for _, edge := range want {
		met[edge] = false
	}
	var differences []string
	for _, edge := range history {
		if _, wanted := met[edge.Relationship]; !wanted {
			differences = append(differences, "unexpected: "+edge.String())
		}
		met[edge.Relationship] = true
	}
	for _, edge := range want {
		if !met[edge] {
			differences = append(differences, "missing: "+edge.String())
		}
	}
	if len(differences) > 0 {
		return fmt.Errorf("the history differs\n  %s", strings.Join(differences, "\n  "))
	}
	return nil
}
