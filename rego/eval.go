package rego

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	opa "github.com/open-policy-agent/opa/v1/rego"

	"github.com/rppm/rppm/pdp"
)

// Input is what a caller knows of a request beyond its subject, object and action.
type Input struct {
	// Subject, Resource and Action are the properties of each.
	Subject, Resource, Action map[string]any
	Context                   map[string]any

	// More, if set, returns further keys of input. It is called only when the check
	// runs. An error among its values stands for a part that could not be built: the
	// check fails with that error if it comes to read that key.
	More func() map[string]any
}

// sent is the origin of what the request's sender wrote. Beside an HTTP request, which comes
// in More, the context is the proxy's and the properties are the issuer's.
func (i *Input) sent() origin {
	if i.More != nil {
		return fromHTTP
	}
	return fromCaller
}

// PostCheck returns the check for one request, to put in a pdp.Request; nil if c is nil.
// If result is not nil, it receives the value of the query.
func (c *Check) PostCheck(input Input, result *any) pdp.PostCheck {
	if c == nil {
		return nil
	}
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		// Building the input counts against the limit too.
		limit := &deadline{ctx: ctx, at: time.Now().Add(c.timeout)}
		if c.network {
			var cancel context.CancelFunc
			limit.ctx, cancel = context.WithDeadline(ctx, limit.at)
			defer cancel()
		}
		value, err := c.eval(limit, c.document(&input, subject, object, action, principals), input.sent())
		if result != nil {
			*result = value
		}
		if object, isObject := value.(map[string]any); isObject {
			value = object["allowed"]
		}
		allowed, isBool := value.(bool)
		if !isBool && value != nil {
			return false, fmt.Errorf("the Rego query gave %T, not a boolean or an object with a boolean \"allowed\"", value)
		}
		return allowed, err
	}
}

// A deadline is polled by OPA at each step. A timer, or a goroutine that watches the
// context, would cost as much as a short query; only the built-ins that wait need one.
type deadline struct {
	ctx context.Context
	at  time.Time
}

func (d *deadline) err() error {
	if time.Until(d.at) <= 0 {
		return context.DeadlineExceeded
	}
	return d.ctx.Err()
}

func (d *deadline) Cancel()         { d.at = time.Time{} }
func (d *deadline) Cancelled() bool { return d.err() != nil }

// A part is one key of input.
type part struct {
	key   string
	value any
}

// document returns the parts that the policy can read. Of two with one key, the later counts.
func (c *Check) document(input *Input, subject, object, action string, principals []string) (parts []part) {
	if input.More != nil {
		for key, value := range input.More() {
			parts = append(parts, part{key, value})
		}
	}
	withProperties := func(key string, fields, properties map[string]any) {
		if c.Reads(key, "properties") {
			fields["properties"] = properties
		}
		parts = append(parts, part{key, fields})
	}
	if c.Reads("subject") {
		withProperties("subject", entity(subject), input.Subject)
	}
	if c.Reads("resource") {
		withProperties("resource", entity(object), input.Resource)
	}
	if c.Reads("action") {
		withProperties("action", map[string]any{"name": action}, input.Action)
	}
	if c.Reads("context") {
		parts = append(parts, part{"context", input.Context})
	}
	if c.Reads("principals") {
		parts = append(parts, part{"principals", principals})
	}
	return parts
}

func entity(name string) map[string]any {
	typ, id, _ := strings.Cut(name, ":")
	return map[string]any{"type": typ, "id": id}
}

var noMetrics = opa.EvalMetrics(metrics.NoOp())

// eval returns nil if the query is undefined.
func (c *Check) eval(limit *deadline, parts []part, sent origin) (any, error) {
	wire, input := &tripwire{}, ast.NewObject()
	for _, p := range parts {
		delete(wire.faults, p.key)
		if fault, isFault := p.value.(error); isFault {
			if wire.faults == nil {
				wire.faults = map[string]error{}
			}
			wire.faults[p.key], p.value = fault, nil
		}
		value, err := ast.InterfaceToValue(p.value)
		if err != nil {
			return nil, fmt.Errorf("building Rego's input: %w", err)
		}
		input.Insert(ast.InternedTerm(p.key), ast.NewTerm(value))
	}
	options := []opa.EvalOption{opa.EvalParsedInput(input), noMetrics, opa.EvalExternalCancel(limit)}
	if len(wire.faults) > 0 {
		// The rule index reads input without leaving a trace.
		options = append(options, opa.EvalQueryTracer(wire), opa.EvalRuleIndexing(false))
	}
	results, err := c.query.Eval(limit.ctx, options...)
	switch late := limit.err(); {
	case wire.tripped != nil:
		return nil, wire.tripped
	case late != nil:
		return nil, fmt.Errorf("the Rego query did not finish in time: %w", late)
	case err != nil:
		return nil, c.failure(err, sent)
	case len(results) == 0:
		return nil, nil
	}
	return results[0].Expressions[0].Value, nil
}
